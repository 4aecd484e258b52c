"""Seeded random semi-Markov chains and task graphs, with values from an independent calculation.

`python tests/references/random_times.py FIRST LAST [SECONDS]` runs those seeds, each for at most SECONDS,
and lists its refusals and disagreements. `python tests/references/random_times.py SEED` prints a deck with the expected
values as comments.
"""

import math
import multiprocessing
import random
import sys
import time
from collections import Counter
from typing import NamedTuple

import mpmath
import numpy as np
from time_grid import Grid, Named, ending_as, order_statistic

import pysharpe

RTOL = 1e-8
FINENESS = 1.3, 1.71  # unrelated spacings, so that the two grids do not alias alike
SAFETY = 4  # times the gap between the grids, which is mostly the error of the coarser one
ROUNDING = 1e-12  # relative: an Erlang density of 300 stages loses about 3e-13
NEGLIGIBLE = 1e-14  # of a measure's natural scale: more than the mass that lies off the grid
RAREST = 1e-30  # nothing is asked that is conditional on a rarer event


class Expected(NamedTuple):
    expression: str
    value: float
    error: float  # an estimate of the reference's absolute error

    def admits(self, found, rtol=RTOL):
        return abs(found - self.value) <= rtol * abs(self.value) + self.error


class Case(NamedTuple):
    kind: str
    deck: str  # lacks the last `end`
    expected: list


def rounded(number):
    return float(f"{number:.4g}")


class Model:
    """Draws times, and notes what a grid must resolve. `measures` yields (expression, value, natural scale)."""

    def __init__(self, rng):
        self.rng, self.scales, self.widths = rng, [], []
        self.unit = 10 ** rng.choice([0, rng.uniform(-6, 6)])
        self.decades = rng.choice([0.5, 1, 2])

    def between(self, low, high):
        return rounded(low * (high / low) ** self.rng.random())

    def draw(self):
        scale = self.unit * self.between(1, 10**self.decades)
        name = self.rng.choice(2 * ["exp", "weibull", "lognormal", "erlang"] + ["loglogistic", "hypoexp", "hyperexp"])
        rate, width = rounded(1 / scale), 1.0
        match name:
            case "exp":
                parameters = (rate,)
            case "weibull":
                shape = self.rng.choice([0.5, 2, 5, *(self.between(0.5, 5) for _ in range(5))])
                parameters, width = (rounded(scale**-shape), shape), 0.5 / shape
            case "lognormal":
                width = self.between(0.05, 1.5)
                parameters = round(math.log(scale), 3), width
            case "erlang":
                stages = round(self.between(2, self.rng.choice([10, 300])))
                parameters, width = (stages, rounded(stages / scale)), (stages + 4) ** -0.5
            case "loglogistic":
                shape = self.between(3, 8)
                parameters, width = (rate, shape), 0.6 / shape
            case "hypoexp":
                parameters = rate, rounded(rate * self.between(1.1, 10))
            case "hyperexp":
                chance = self.rng.randint(1, 63) / 64
                parameters = rate, chance, rounded(rate * self.between(1.1, 10)), 1 - chance
        self.scales.append(math.log(scale))
        self.widths.append(width)
        return Named(name, parameters)

    def shares(self, total, count):
        """Random positive integers with the given sum."""
        cuts = [0, *sorted(self.rng.sample(range(1, total), count - 1)), total]
        return np.diff(cuts).tolist()

    def chances(self, count):
        return [share / 64 for share in self.shares(64, count)]

    def grid(self, fineness):
        # A sum or an order statistic of several narrow times is narrower than any of them.
        narrowest = min(self.widths)
        alike = sum((narrowest / width) ** 2 for width in self.widths)
        return Grid(min(self.scales), max(self.scales), narrowest / alike**0.25, fineness)

    def lifetime_measures(self, whole):
        """The first call fixes the times to ask about, from early to late."""
        grid = whole.grid
        if not hasattr(self, "times"):
            early = [np.argmax(whole.cdf > p) for p in (self.between(1e-6, 1e-2), self.rng.uniform(0.1, 0.9))]
            late = [np.argmax(whole.survival < q) for q in (self.between(1e-3, 0.1), self.between(1e-7, 1e-3))]
            self.times = [rounded(t) for t in grid.t[early + late]]
            self.far = rounded(self.times[-1] * self.between(3, 1000))
        for t in self.times:
            yield f"tvalue({t}; m)", grid.at(whole.cdf, t), 1
            yield f"1 - tvalue({t}; m)", grid.at(whole.survival, t), 1
            yield f"pdf({t}; m)", grid.at(whole.density, t) / t, 1 / t
        yield f"tvalue({self.far}; m)", grid.at(whole.cdf, self.far), 1
        yield "mean(m)", whole.mean, 0
        yield "variance(m)", whole.variance, whole.mean**2


class TaskGraph(Model):
    kind = "graph"

    def __init__(self, rng):
        super().__init__(rng)
        self.edges, self.rows = [], []
        _, _, self.timing = self.branch(rng.randint(2, 12), outermost=True)
        self.deck = "\n".join(["graph m", *self.edges, "end", *self.rows, "end"])

    def branch(self, size, outermost=False):
        """A subgraph of `size` tasks: its first task, its last ones, and its time as a function of the grid."""
        rng, head, own = self.rng, f"t{len(self.scales)}", self.draw()
        self.rows.append(f"dist {head} {own}")
        forked = rng.randint(2, size - 1) if size > 2 and rng.random() < 0.75 else 0
        lasts, stages, rest = [head], [own.on], size - 1 - forked
        if forked:
            lasts, fork = self.fork(head, forked)
            stages.append(fork)
        if rest:
            first, ends, timing = self.branch(rest, outermost)
            self.edges += [f"{last} {first}" for last in lasts]
            lasts = ends
            if outermost and not forked and rng.random() < 0.25:
                copies = rng.randint(2, 4)
                rank = rng.randint(1, copies)
                self.rows.append(f"exit {head} kofn {rank}, {copies}")
                stages.append(lambda grid: order_statistic(rank, [timing(grid)] * copies))
            else:
                stages.append(timing)

        def in_series(grid):
            total = stages[0](grid)
            for stage in stages[1:]:
                total = total.then(stage(grid))
            return total

        return head, lasts, in_series

    def fork(self, head, size):
        count = self.rng.randint(2, min(size, 4))
        firsts, ends, timings = zip(*map(self.branch, self.shares(size, count)), strict=True)
        lasts = [last for each in ends for last in each]
        self.edges += [f"{head} {first}" for first in firsts]
        way = self.rng.choice(["max", "min", "prob", "kofn"])
        if way == "prob":
            chances = self.chances(count)
            self.rows += [f"exit {head} prob", *(f"prob {head} {firsts[at]} {chances[at]}" for at in range(1, count))]
            return lasts, lambda grid: sum(p * timing(grid) for p, timing in zip(chances, timings, strict=True))
        rank = {"max": count, "min": 1, "kofn": self.rng.randint(1, count)}[way]
        self.rows.append(f"exit {head} {way}" + (f" {rank}, {count}" if way == "kofn" else ""))
        return lasts, lambda grid: order_statistic(rank, [timing(grid) for timing in timings])

    def measures(self, grid):
        whole = self.timing(grid)
        self.defect = whole.defect
        yield from self.lifetime_measures(whole)


class Chain(Model):
    """Starts in state 0. The states from `live` on are absorbing."""

    def __init__(self, rng):
        super().__init__(rng)
        self.size = rng.randint(3, 8)
        self.live, pairs = self.shape()
        self.clocks = [{j: self.draw() for i, j in sorted(pairs) if i == state} for state in range(self.live)]
        self.branching = [self.chances(len(clocks)) for clocks in self.clocks]
        self.rewards = [rng.choice([0, 1, self.between(0.1, 10)]) for _ in range(self.size)]
        self.rewards[0] = self.rewards[0] or 1
        self.racing = rng.random() < 0.8

    def extra_edges(self, sources, targets):
        return {(i, self.rng.choice(targets(i))) for i in sources for _ in range(self.rng.randint(1, 2))}

    @property
    def deck(self):
        blocks, edges = [], []
        for i, clocks in enumerate(self.clocks):
            for (j, clock), chance in zip(clocks.items(), self.branching[i], strict=True):
                if self.racing or chance == 1:
                    edges.append(f"s{i} s{j} {clock}")
                elif clock.name == "exp":
                    edges.append(f"s{i} s{j} defective({chance}, {clock.parameters[0]})")
                else:  # a parallel block multiplies F(t) by the chance
                    blocks += [f"block e{i}{j}", f"comp a prob({chance})", f"comp b {clock}", "parallel c a b", "end"]
                    edges.append(f"s{i} s{j} cdf(e{i}{j})")
        rewards = [f"s{i} {reward}" for i, reward in enumerate(self.rewards) if reward]
        start = ["s0 1", "end"] if self.live < self.size else []
        header = "semimark m" if self.racing else "semimark m uncond"
        return "\n".join([*blocks, header, *edges, "reward", *rewards, "end", *start])

    def kernel(self, grid):
        """The joint distribution of the next state and the holding time, by (from, to)."""
        jumps = {}
        for i, named in enumerate(self.clocks):
            clocks = {j: each.on(grid) for j, each in named.items()}
            for (j, clock), chance in zip(clocks.items(), self.branching[i], strict=True):
                rivals = [other for other in clocks.values() if other is not clock]
                jumps[i, j] = ending_as(1, clock, rivals) if self.racing else chance * clock
        return jumps


class AcyclicChain(Chain):
    kind = "acyclic"

    def shape(self):
        live = self.size - self.rng.randint(1, min(3, self.size - 2))
        pairs = {(self.rng.randrange(max(0, min(j, live) - 2), min(j, live)), j) for j in range(1, self.size)}
        return live, pairs | self.extra_edges(range(live), lambda i: range(i + 1, self.size))

    def measures(self, grid):
        jumps, entry, leaving = self.kernel(grid), {}, {}
        for (i, j), jump in sorted(jumps.items()):
            taken = entry[i].then(jump) if i else jump
            entry[j], leaving[i] = entry.get(j, 0) + taken, leaving.get(i, 0) + taken
        whole = sum(entry[j] for j in range(self.live, self.size))
        self.defect = max(whole.defect, abs(whole.mass - 1))
        yield from self.lifetime_measures(whole)

        occupied = [leaving[0].survival]
        for i in range(1, self.live):  # of two equal differences, the one that cancels less
            early, late = entry[i].cdf - leaving[i].cdf, leaving[i].survival - entry[i].survival
            occupied.append(np.where(entry[i].cdf < leaving[i].survival, early, late))
        occupied += [entry[j].cdf for j in range(self.live, self.size)]
        for j in range(1, self.size):
            yield f"prob(m, s{j})", entry[j].mass, 0 if entry[j].mass > RAREST else 1
            for t in self.times[j % 2 :: 2]:
                yield f"tvalue({t}; m, s{j})", grid.at(occupied[j], t), 1
        for j in range(self.live, self.size):
            yield f"tvalue({self.far}; m, s{j})", grid.at(occupied[j], self.far), 1
            if entry[j].mass > RAREST:  # these three are conditional on reaching the state
                t = self.times[1]
                yield f"pdf({t}; m, s{j})", grid.at(entry[j].density, t) / t / entry[j].mass, 1 / t
                yield f"mean(m, s{j})", entry[j].mean, 0
                yield f"variance(m, s{j})", entry[j].variance, entry[j].mean ** 2
        for j in (0, self.size - 1):
            elsewhere = sum(occupied[:j] + occupied[j + 1 :])
            yield f"1 - tvalue({self.times[2]}; m, s{j})", grid.at(elsewhere, self.times[2]), 1
        rate = np.array(self.rewards) @ occupied
        for t in self.times[1::2]:
            yield f"exrt({t}; m)", grid.at(rate, t), max(self.rewards)
            yield f"cexrt({t}; m)", grid.at(grid.before(rate * grid.t), t), t


class CyclicChain(Chain):
    kind = "cyclic"

    def __init__(self, rng):
        super().__init__(rng)
        self.racing = self.racing and min(jump.mass for jump in self.kernel(self.grid(1)).values()) > RAREST

    def shape(self):
        live = self.size - self.rng.randint(0, min(2, self.size - 2))
        pairs = {(i, (i + 1) % live) for i in range(live)}
        pairs |= {(self.rng.randrange(live), j) for j in range(live, self.size)}
        sources = self.rng.sample(range(live), live // 2)
        return live, pairs | self.extra_edges(sources, lambda i: [j for j in range(live) if j != i])

    def measures(self, grid):
        with mpmath.workdps(300):  # enough to subtract products of the rarest chances from 1
            return list(self.embedded_measures(self.kernel(grid)))

    def embedded_measures(self, jumps):
        live, chance, holding = self.live, mpmath.zeros(self.live, self.size), [0.0] * self.live
        totals = [mpmath.fsum(jump.mass for (i, _), jump in jumps.items() if i == state) for state in range(live)]
        self.defect = float(max(abs(total - 1) for total in totals))
        for (i, j), jump in jumps.items():
            chance[i, j] = float(jump.mass) / totals[i]
            holding[i] += float(jump.moments[1])
        balance = (mpmath.eye(live) - chance[:, :live]).T
        if live == self.size:
            balance[0, :] = mpmath.matrix([holding])
        visits = mpmath.lu_solve(balance, [1] + [0] * (live - 1))
        spent = [visits[i] * holding[i] for i in range(live)]
        earned = mpmath.fdot(spent, self.rewards[:live])
        if live == self.size:
            yield from ((f"prob(m, s{i})", spent[i], 0) for i in range(live))
            yield "exrss(m)", earned, 0
        else:
            yield from ((f"prob(m, s{j})", mpmath.fdot(visits, chance[:, j]), 0) for j in range(live, self.size))
            yield "mean(m)", sum(spent), 0


def case(seed, fineness=FINENESS):
    """Of ten seeds in a row, five give acyclic chains, four task graphs and one a cyclic chain."""
    family = CyclicChain if seed % 10 == 9 else TaskGraph if seed % 2 else AcyclicChain
    model = family(random.Random(seed))
    coarse, fine = ({text: (float(v), s) for text, v, s in model.measures(model.grid(f))} for f in fineness)
    expected = []
    for text, (value, scale) in fine.items():
        if text in coarse:
            gap = abs(value - coarse[text][0]) + model.defect * abs(value)
            expected.append(Expected(text, value, float(SAFETY * gap + ROUNDING * abs(value) + NEGLIGIBLE * scale)))
    return Case(model.kind, model.deck, expected)


def faults(case):
    """The product's refusals and disagreements, each as (kind, description)."""
    run = pysharpe.loads(f"{case.deck}\nend\n", name="deck.in").run()
    for each in case.expected:
        try:
            found = float(run.evaluate(each.expression))
        except pysharpe.DeckError as error:
            yield "refused", f"{each.expression}: {error.message}"
        else:
            if not each.admits(found):
                yield "wrong", f"{each.expression}: {found!r}, not {each.value!r} +- {each.error:.1e}"


def _timed_faults(case):
    start = time.process_time()
    try:
        found = list(faults(case))
    except Exception as error:
        found = [("crashed", repr(error))]
    return found, time.process_time() - start


def survey(first, last, limit=60):
    """Prints a line for each seed and each fault, and returns the seeds that had one."""
    failed, seconds, counts = {}, {}, Counter()
    pool = multiprocessing.Pool(1)
    for seed in range(first, last + 1):
        drawn = case(seed)
        try:
            found, seconds[seed] = pool.apply_async(_timed_faults, [drawn]).get(limit)
        except multiprocessing.TimeoutError:
            pool.terminate()
            pool = multiprocessing.Pool(1)
            found, seconds[seed] = [("stalled", f"no answer in {limit} s")], limit
        counts.update(each.error <= RTOL * abs(each.value) for each in drawn.expected)
        print(f"seed {seed}: {drawn.kind}, {len(drawn.expected)} values, {seconds[seed]:.2f} s", flush=True)
        for kind, description in found:
            print(f"  {kind}: {description}", flush=True)
            failed.setdefault(kind, set()).add(seed)
    pool.terminate()
    slowest = max(seconds, key=seconds.get)
    print(f"{len(seconds)} seeds, {counts.total()} values, {counts[True]} with a reference good to a relative {RTOL}")
    print(f"product: {sum(seconds.values()):.1f} s of CPU, at most {seconds[slowest]:.1f} s (seed {slowest})")
    for kind in ("wrong", "refused", "crashed", "stalled"):
        print(f"{kind}: {sorted(failed.get(kind, [])) or 'none'}")
    return set().union(*failed.values())


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:]]
    if len(numbers) == 1:
        shown = case(*numbers)
        rows = (f"* {each.value!r} +- {each.error:.1e}\nexpr {each.expression}" for each in shown.expected)
        print("format 12", shown.deck, *rows, "end", sep="\n")
    else:
        sys.exit(bool(survey(*numbers)) if len(numbers) in (2, 3) else __doc__)
