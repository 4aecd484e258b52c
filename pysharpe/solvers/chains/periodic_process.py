"""A chain whose rates are periodic, by the powers of one period's transition matrix.

Whatever cannot be had that way, or fails a check, is integrated period by period as for any other rates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.chains.matrices import DENSE_STATES
from pysharpe.solvers.chains.nonhomogeneous_process import LAST_FLOOR, LIMIT_FLOOR, SHARE, NonhomogeneousProcess
from pysharpe.solvers.chains.one_period import OnePeriod, SmoothPeriod, StepwisePeriod
from pysharpe.solvers.chains.rate_survey import Epoch
from pysharpe.solvers.chains.squaring import Powers
from pysharpe.values import Floats, Mask

T = TypeVar("T")

_SMOOTH_STATES = 64  # the steps of a larger matrix would not fit into what may be kept
# One period's matrix costs about as much as following one start through so many periods (measured up to 300 states):
_FEW_PERIODS = 1
_STATES_PER_PERIOD = 10  # and one more for so many states, if the rates are stepwise
_ENTRIES_PER_PERIOD = 50  # or else for so many entries of the matrix
_FLOORS = (1e-30, LAST_FLOOR)  # of a smooth period: the first serves all but far tails
_NEARLY_EMPTY = 1e-10  # a chain that has no more left after those first periods soon ends anyway
_ENDLESS = 2**200 - 1  # periods; the cube still fits a double
_AGREED = 1e-9  # relative: the arrivals by quadrature, and by the matrices
_RESOLVED = 1e-9  # of a stretch: the rounding of its ends in a late epoch, which every period would repeat
_AT_JUMP = 4  # doubles: a time such as 11*730.1 is no further than this from the jump that it stands for
_NEAR_JUMP = 1e-3  # of the shortest stretch: no time is moved further, however coarse its doubles
_CANCELLED = 1e4  # a moment this much smaller than its terms is integrated directly
_LEAST_REST = 0.05  # a difference that is a smaller share of its terms has lost digits


class _Unsuited(Exception):
    """The matrices cannot give a result."""


class _TooSmall(Exception):
    """A result is not clear of the noise in the matrices."""


class _Stage:
    """An epoch with its matrices and the probabilities at its start. It has `count` periods and then a `rest`."""

    def __init__(self, epoch: Epoch, period: OnePeriod, start: Floats) -> None:
        self.epoch, self.period, self.start = epoch, period, start
        self._powers = Powers(1.0, period.moves.T, np.eye(len(start)))
        self.count, self.rest = _ENDLESS, 0.0
        if epoch.end < math.inf:
            count, self.rest = divmod(epoch.end - epoch.start, epoch.period)
            self.count = int(count)

    def split(self, times: Floats) -> tuple[Floats, Floats]:
        """For each time, the whole periods before it and its time into the next.

        A time that only rounding puts after a jump is moved back to it, or a fast repair would already have begun.
        """
        length, jumps = self.epoch.period, self.period.jumps
        counts, phases = np.divmod(times - self.epoch.start, length)
        if not np.isfinite(counts).all():
            raise _Unsuited
        if not self.epoch.repeats:
            return counts, phases
        slack = np.minimum(_AT_JUMP * np.spacing(times), _NEAR_JUMP * self.period.shortest)
        earlier = (phases <= slack) & (counts > 0)  # the jump that starts a period may be found at the end of one
        counts, phases = counts - earlier, phases + earlier * length
        return counts, np.minimum(phases, np.append(jumps, length)[np.searchsorted(jumps, phases - slack)])

    def at(self, times: Floats, accumulated: bool) -> Floats:
        """A column for each time: the probabilities, or the times spent in the states since the epoch's start."""
        return self.after(*self.split(times), accumulated)

    def after(self, counts: Floats, phases: Floats, accumulated: bool) -> Floats:
        """The same for times that have been split."""
        starts = np.repeat(self.start[:, None], len(counts), axis=1)
        earlier = np.zeros_like(starts) if accumulated else None
        found = self.period.at(self._powers.advance(starts, counts, earlier), phases, accumulated)
        return found if earlier is None else found + self.spent @ earlier

    @lazy
    def spent(self) -> Floats:
        """The time in each state during one period, with a column for each start."""
        size = len(self.start)
        return self.period.at(np.eye(size), np.full(size, self.epoch.period), True)


class _Visits(NamedTuple):
    """Like periods, of which the kth starts at `time` + k * `length` with the transient probabilities p(k)."""

    stage: _Stage
    time: float
    length: float
    sums: Floats  # of p(k), k p(k) and k^2 p(k)


def power_sums(moves: Floats, start: Floats, count: int, transient: Mask) -> tuple[Floats, Floats]:
    """With p(k) = moves^k start: the sums of p(k), k p(k) and k^2 p(k) in the transient states for k < count; p(count).

    Blocks of 1, 2, 4 ... steps are joined without subtraction, and only until the transient states are empty.
    """

    def shifted(sums: Floats, by: float) -> Floats:
        return np.array([sums[0], sums[1] + by * sums[0], sums[2] + 2 * by * sums[1] + by**2 * sums[0]])

    block, sums, done = np.zeros((3, *moves.shape)), np.zeros((3, len(start))), 0.0
    block[0] = np.diag(transient)
    for level in range(count.bit_length()):
        if not start[transient].any():
            break
        if count >> level & 1:
            sums += shifted(block @ start, done)
            start, done = moves @ start, done + 2.0**level
        block += shifted(block @ moves, 2.0**level)
        moves = moves @ moves
        moves /= moves.sum(axis=0)
    return sums, start


class PeriodicProcess(NonhomogeneousProcess):
    """The rates say in which epochs they are proved to repeat. Without any, this adds nothing."""

    @lazy
    def _epochs(self) -> list[Epoch]:
        size = self.chain.size
        epochs = self.rates.epochs() if size <= DENSE_STATES else []
        return epochs if size <= _SMOOTH_STATES or all(each.stepwise for each in epochs) else []

    @lazy
    def _worthwhile(self) -> float:
        """The time from which the matrices are quicker than following the start."""
        size, stepwise = self.chain.size, all(each.stepwise for each in self._epochs)
        periods = _FEW_PERIODS + (size // _STATES_PER_PERIOD if stepwise else size**2 // _ENTRIES_PER_PERIOD)
        ends = ((each.start + periods * each.period, each) for each in self._epochs if each.repeats)
        return min((time for time, each in ends if time < each.end), default=math.inf)

    @lazy
    def _built(self) -> dict[float, list[_Stage | None]]:
        """By floor, the stages so far. None stands for one that failed."""
        return {floor: [] for floor in _FLOORS}

    @lazy
    def _ended(self) -> dict[float, tuple[list[_Visits], Floats]]:
        return {}

    def _stages(self, floor: float, until: float = math.inf) -> Iterator[_Stage]:
        """Those that start before a time."""
        built, last = self._built[floor], None
        for at, epoch in enumerate(each for each in self._epochs if each.start < until):
            if at == len(built):
                start = self.start if last is None else last.at(np.array([epoch.start]), False)[:, 0]
                built.append(self._new_stage(epoch, start, floor))
            if (last := built[at]) is None:
                raise _Unsuited
            yield last

    def _new_stage(self, epoch: Epoch, start: Floats, floor: float) -> _Stage | None:
        watcher, shape = self.chain.watcher, (self.rates, self.chain.size, epoch)
        try:
            period = StepwisePeriod(*shape, watcher) if epoch.stepwise else SmoothPeriod(*shape, floor, watcher)
        except Fault as failure:
            watcher.note(f"{failure.message}; integrating period by period")
            return None
        if epoch.repeats and epoch.start > epoch.period and math.ulp(epoch.start) > _RESOLVED * period.shortest:
            return None
        watcher.note(f"the rates have the period {epoch.period:.10g} from t = {epoch.start:.10g}")
        return _Stage(epoch, period, start)

    def _by_matrices(self, compute: Callable[[float], T]) -> T | None:
        for floor in _FLOORS:
            try:
                return compute(floor)
            except _TooSmall:
                continue
            except _Unsuited:
                break
        return None

    def _solve(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        late = (times > self._worthwhile) & (times <= (self._epochs[-1].end if self._epochs else 0.0))
        for epoch in self._epochs:  # a period that is longer than the whole way to a time would cost more
            late &= (times <= epoch.start) | (times >= epoch.period * epoch.repeats)
        found = None
        if late.any():
            found = self._by_matrices(lambda floor: self._at(times[late], rewards, accumulated, floor))
        if found is None:
            return super()._solve(times, rewards, accumulated)
        results = np.empty((len(rewards), len(times)))
        results[:, late] = found
        if not late.all():
            results[:, ~late] = super()._solve(times[~late], rewards, accumulated)
        return results

    def _at(self, times: Floats, rewards: Floats, accumulated: bool, floor: float) -> Floats:
        vectors, noise = np.zeros((self.chain.size, len(times))), np.zeros(len(times))
        for stage in self._stages(floor, float(times.max())):
            epoch = stage.epoch
            within = (times > epoch.start) & (times <= epoch.end)
            if within.any():
                vectors[:, within] += stage.at(times[within], accumulated)
            if accumulated and (later := times > epoch.end).any():
                vectors[:, later] += stage.at(np.array([epoch.end]), True)
            noise += stage.period.floor * np.ceil((times.clip(epoch.start, epoch.end) - epoch.start) / epoch.period)
        rewards = rewards * self._possible
        results, scale = rewards @ vectors, np.abs(rewards).max(axis=1, keepdims=True) * (times if accumulated else 1.0)
        small = np.abs(results) < noise * scale
        if small.any() and floor > LAST_FLOOR:
            raise _TooSmall
        if (small & (np.abs(results) > 1e-250 * scale)).any():
            raise _Unsuited
        return np.where(small, 0.0, results)

    @lazy
    def _lasts(self) -> bool:
        """Whether the rates repeat for good, and the chain outlasts the periods that are cheap to follow."""
        if self._worthwhile == math.inf or self._epochs[-1].end < math.inf:
            return False
        if not self._epochs[0].repeats:  # the way to the first period may be long
            return bool(self.start[self._transient_states].any())
        while self.path.time < self._worthwhile and self._left() > _NEARLY_EMPTY:
            self.path.advance(self._worthwhile)
        return self._left() > _NEARLY_EMPTY

    def _in_the_end(self, compute: Callable[[float], T]) -> T | None:
        return self._by_matrices(compute) if self._lasts else None

    def _visits(self, floor: float, begin: float, done: int, state: Floats) -> tuple[list[_Visits], Floats]:
        """Once some periods of the epoch from `begin` are done: the visits to the rest, and the final probabilities."""
        visits, transient = [], self._transient_states
        for stage in self._stages(floor):
            if (epoch := stage.epoch).start < begin:
                continue
            count = stage.count - done if epoch.end < math.inf else stage.count
            time, done = epoch.start + done * epoch.period, 0
            sums, state = power_sums(stage.period.moves, state, min(count, _ENDLESS), transient)
            if count > _ENDLESS and state[transient].any():
                raise _Unsuited
            visits.append(_Visits(stage, time, epoch.period, sums))
            if stage.rest:
                visits.append(
                    _Visits(stage, epoch.end - stage.rest, stage.rest, np.outer([1, 0, 0], state * transient))
                )
                state = stage.period.at(state[:, None], np.array([stage.rest]), False)[:, 0]
        if state[transient].any():
            raise _Unsuited
        return visits, state / state.sum()

    def _whole(self, floor: float) -> tuple[list[_Visits], Floats]:
        if floor not in self._ended:
            self._ended[floor] = self._visits(floor, 0.0, 0, self.start)
        return self._ended[floor]

    @staticmethod
    def _check_size(least: float, visits: list[_Visits]) -> None:
        """Each visit to a period may add its floor to the error of a probability."""
        if least < sum(each.stage.period.floor * each.sums[0].sum() for each in visits):
            raise _TooSmall

    def ends(self, rewards: Floats, floor: float = LIMIT_FLOOR, share: float = SHARE) -> Floats:
        def compute(floor: float) -> Floats:
            visits, state = self._whole(floor)
            possible = (rewards * ~self._transient_states) @ self._possible > 0
            self._check_size(float((rewards @ state)[possible].min(initial=1.0)), visits)
            return rewards @ state

        found = self._in_the_end(compute)
        return super().ends(rewards, floor, share) if found is None else found

    def total_reward(self, rewards: Floats) -> float:
        def compute(floor: float) -> float:
            visits = self._whole(floor)[0]
            parts = (each.stage.period.at(each.sums[0][:, None], np.array([each.length]), True) for each in visits)
            spent = np.hstack(list(parts)).sum(axis=1) * self._transient_states
            self._check_size(float(np.abs(rewards) @ spent / np.abs(rewards).max() / spent.sum()), visits)
            return float(rewards @ spent)

        found = self._in_the_end(compute) if (rewards * self._possible).any() else None
        return super().total_reward(rewards) if found is None else found

    def still_to_arrive(self, time: float, inside: Mask) -> float:
        def compute(floor: float) -> float:
            *_, stage = self._stages(floor, time)
            counts, phases = stage.split(np.array([time]))
            state = stage.after(counts, np.zeros(1), False)[:, 0] * self._transient_states
            if not (left := state.sum()):
                return 1e-300
            visits, end = self._visits(floor, stage.epoch.start, int(counts[0]), state / left)
            rest = float((end - stage.period.at(state[:, None] / left, phases, False)[:, 0]) @ inside)
            if rest < _LEAST_REST * (end @ inside):
                raise _Unsuited
            self._check_size(rest * left, visits + self._whole(floor)[0])
            return float(rest * left)

        found = self._in_the_end(compute) if time > self._worthwhile else None
        return super().still_to_arrive(time, inside) if found is None else found

    def moment(self, inside: Mask, order: int, about: float = 0.0) -> float:
        found = self._in_the_end(lambda floor: self._moment(inside, order, about, floor)) if order <= 2 else None
        return super().moment(inside, order, about) if found is None else found

    def _moment(self, inside: Mask, order: int, about: float, floor: float) -> float:
        """An arrival is at k periods plus a phase. By linearity, one path for each power of k serves all k."""
        visits, state = self._whole(floor)
        reached, arrived = float(state @ inside), float(self.start @ inside)
        self._check_size(reached, visits)
        total = arrived * (-about) ** order
        terms = abs(total)
        for each in visits:
            for power, start in enumerate(each.sums[: order + 1]):
                if start.any():
                    phases, masses = each.stage.period.arrivals(start / start.sum(), each.length, inside)
                    weight = math.comb(order, power) * each.length**power * start.sum()
                    factors = weight * (phases + (each.time - about)) ** (order - power)
                    total, terms = total + masses @ factors, terms + np.abs(masses) @ np.abs(factors)
                    arrived += 0.0 if power else start.sum() * masses.sum()
        if not (abs(arrived - reached) <= _AGREED * reached and terms < _CANCELLED * abs(total) < math.inf):
            raise _Unsuited
        return float(total / arrived)
