"""Integrals against a distribution. On every panel, the nodes must reproduce the distribution's own rise in F."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from pysharpe.distributions.mesh import time_mesh
from pysharpe.errors import Fault
from pysharpe.solvers.quadrature import FLOOR, Panels, eased, integrate
from pysharpe.values import Floats, Ints, Mask, Tails, Value, difference

if TYPE_CHECKING:
    from pysharpe.distributions.base import Distribution

CONSERVATION = 1e-8  # relative, for a total probability; its terms may each be off by the noise below
_RISE_NOISE = 2e-9  # of the smaller tail: the error of the least accurate distributions, those from tables
TIME_NOISE = 1e-14  # relative: rounding in a time and in its logarithm, which a steep F magnifies
_NEGLIGIBLE = 1e-13  # of an integral, for what lies beyond its last panel
_PAST_HORIZON = math.exp(4)  # an exponential tail is then down to 1e-24
_NO_DIGITS = 1e-20  # times the floor, where the eased tolerance of a total has reached 1
_SINGULAR_MASS = 10  # the midpoint rule finds a tenth of the mass of a Weibull shape of 0.05
_EMPTY_PANEL = 1e-280  # above what the shortest panel adds to an average that ends at a jump
_LATEST = 1e305
_HEAVIEST = 1e100  # times the first end, after which a tail is given up


class Samples(NamedTuple):
    """A distribution at the nodes of some panels.

    For each panel, `unseen` is the mass that the density there fails to show, and `unresolved` is how far F may be
    from what it shows.
    """

    failed: Floats
    surviving: Floats
    density: Floats
    unseen: Floats
    unresolved: Floats


def sampled(
    source: Distribution, curves: Callable[[Floats], Floats], times: Floats, weights: Floats, first: Mask
) -> Samples:
    """`times` has a row for each panel, with its ends outermost. `first` marks the panels at their anchor.

    In those the density may be infinite, so there it is taken from the rise in F. `curves` may give the rows of
    `Distribution.flows`.
    """
    zero = times == 0
    p, q, gain, *loss = curves(np.where(zero, times[:, 1:2], times).ravel()).reshape(-1, *times.shape)
    p[zero], q[zero] = source.start()
    density = gain - loss[0] if loss else gain
    density[first] = np.nan_to_num(density[first], posinf=0.0, neginf=0.0)
    steepness = np.zeros(len(first))
    steepness[first] = np.minimum(np.abs(np.nan_to_num(density[first, 1] / density[first, -1]) - 1), 1.0)
    density = density[:, 1:-1]
    near, far = Tails(p[:, 0], q[:, 0]), Tails(p[:, -1], q[:, -1])
    rise = np.sign(times[:, -1] - times[:, 0]) * difference(far, near)
    excess = rise - (density * weights).sum(axis=1)
    size = np.abs(np.array([near, far])).max(axis=0).min(axis=0)
    size += (np.nan_to_num(loss[0][:, 1:-1]) * weights).sum(axis=1) if loss else 0.0
    floor = FLOOR * source.magnification
    noise = eased(_RISE_NOISE, size, floor) * size + floor * _NO_DIGITS
    excess = np.where(np.abs(excess) <= noise, 0.0, excess)
    # Where only the rounding of the nodes' times explains the difference, the rise is the better figure.
    rounding = np.abs(excess) <= TIME_NOISE * (times[:, 1:-1] * np.abs(density)).max(axis=1)
    if (mended := (first | rounding) & (excess != 0)).any():
        shapes = np.where(first[mended, None], 1.0, np.abs(density[mended]))
        density[mended] += shapes * (excess[mended] / (shapes * weights[mended]).sum(axis=1))[:, None]
    # At an anchor, a mass too slight to show in F is in doubt as far as the density is not level.
    unseen = np.where(
        mended, 0.0, np.abs(excess) + _SINGULAR_MASS * steepness * np.abs(density[:, 0]) * weights.sum(axis=1)
    )
    return Samples(p[:, 1:-1], q[:, 1:-1], density, unseen, np.where(first, np.abs(rise), unseen))


def blurred(values: Floats, panels: Panels, breaks: Floats) -> Value:
    """The noise in a panel's values that comes of doubles telling the distance from a break only so well."""
    return np.abs(values).sum(axis=2) * np.spacing(breaks) / np.where(panels.near > 0, panels.near, np.inf)


def _smaller(tails: Tails) -> float:
    return abs(float(np.minimum(*tails)))


def check_conserved(found: Value, known: Value, floor: float, slack: Value = 0.0) -> None:
    """A total probability must come out as it is known to be."""
    size = np.abs(known) + floor * _NO_DIGITS
    residuals = (np.abs(found - known) - slack) / size
    if not np.all(residuals <= eased(CONSERVATION, size, floor)):
        raise Fault(f"an integral over time lost probability: its relative residual is {np.max(residuals):.1e}")


# From a sampler, the times of some panels' ends and nodes, and the nodes' weights, to a rule's values and errors.
_Rows: TypeAlias = Callable[[Callable[["Distribution"], Samples], Floats, Floats], tuple[Floats, Floats]]


def _between(parts: list[Distribution], edges: Floats, rows: _Rows, beside: Value = 0.0) -> Floats:
    """Integrals from each edge to the next."""
    mesh = time_mesh(parts, edges)

    def rule(panels: Panels) -> tuple[Floats, Value]:
        distances, weights = panels.nodes()
        times = mesh.times(panels, distances)
        values, errors = rows(lambda part: sampled(part, part.flows, times, weights, panels.near == 0), times, weights)
        # The stretches between a table's times may be that near a break. A whole integral gets no such allowance.
        return values, errors - (blurred(values, panels, mesh.anchors[panels.anchor]) if len(edges) > 2 else 0.0)

    def group(panels: Panels) -> Ints:
        middles = mesh.times(panels, (panels.near + panels.far)[:, None] / 2)[:, 0]
        return np.searchsorted(edges[1:-1], middles, "right")

    return integrate(rule, mesh.panels, group, len(edges) - 1, FLOOR * max(p.magnification for p in parts), beside)


def time_average(source: Distribution, t: Value) -> Tails:
    """Both tails, averaged from 0 to each time. At 0 they are their own averages."""

    def rows(_: object, times: Floats, weights: Floats) -> tuple[Floats, Floats]:
        nodes = times[:, 1:-1].ravel()
        tails = np.array(np.broadcast_arrays(*source.tails(nodes), nodes)[:2])
        return tails.reshape(2, *weights.shape) * weights, np.zeros(len(weights))

    edges, which = np.unique(np.append(0.0, t), return_inverse=True)
    averages = np.empty((2, len(edges)))
    averages[:, 0] = source.start()
    if len(edges) > 1:
        source.tails(float(edges[-1]))  # so that a time out of range is refused by its own value
        totals = np.cumsum(_between([source], edges, rows), axis=1)
        averages[:, 1:] = totals / totals.sum(axis=0)
        averages[np.abs(averages) < _EMPTY_PANEL] = 0.0
    return Tails(*(source.vouched(row[which[1:]].reshape(np.shape(t))[()]) for row in averages))


class Expectation:
    """The integral of a smooth function of time against dF, over the outcomes in which a rival time has not ended.

    Without a function it is the probability of those outcomes. Mass at 0 and at infinity is left out.
    """

    def __init__(
        self, own: Distribution, function: Callable[[Floats], Floats] = np.ones_like, rival: Distribution | None = None
    ) -> None:
        self._own, self._function, self._rival = own, function, rival
        self._parts = [own] if rival is None else [own, rival]

    def total(self) -> float:
        return float(self.in_stretches(np.zeros(0))[0])

    def in_stretches(self, times: Floats) -> Floats:
        """Up to the first of some sorted times, from each to the next, and after the last.

        That goes on until the mass that is left, at its weight, cannot count. The same nodes must find all the mass.
        """
        own, horizon = self._own, max(part.horizon() for part in self._parts)
        end = min(max(horizon * _PAST_HORIZON, 2 * float(times.max(initial=0.0))), _LATEST)
        totals = self._integrals(np.concatenate([[0.0], times, [end]]), 0.0)
        growth, last = math.e**2, min(end * _HEAVIEST, _LATEST)
        while self._left(end) * abs(self._weight(np.array([end]))[0]) > _NEGLIGIBLE * abs(totals[1, -1]) + 1e-300:
            if end >= last:
                raise Fault("an integral over time is infinite, or its tail is too heavy to compute")
            start, end, growth = end, min(end * growth, last), growth**1.5
            totals[:, -1] += self._integrals(np.array([start, end]), abs(totals[1, -1]))[:, 0]
        reached = own.tails(end)
        slack = _RISE_NOISE * max(_smaller(own.start()), _smaller(reached))
        check_conserved(totals[0].sum(), difference(reached, own.start()), FLOOR * own.magnification, slack)
        return totals[1]

    def _left(self, time: float) -> float:
        """The mass after a time. Where F stops short of 1 that difference runs out of digits, and the density tells."""
        limit = self._own.limit()
        left = abs(float(difference(limit, self._own.tails(time))))
        return left if left > _RISE_NOISE * _smaller(limit) else time * abs(float(self._own.density(time)))

    def _weight(self, times: Floats) -> Floats:
        return self._function(times) * (1.0 if self._rival is None else self._rival.tails(times).q)

    def _integrals(self, edges: Floats, beside: float) -> Floats:
        """A row of masses, which only serve the check, and a row of integrals."""
        atoms = [part.atoms(float(edges[-1])) for part in self._parts]
        if len(atoms) > 1 and len(atoms[0].times) and (tied := np.intersect1d(atoms[0].times, atoms[1].times)).size:
            hint = "make one of the delays a little longer, to say which comes first"
            raise Fault(f"two clocks can both end at t = {tied[0]:.10g}, so neither wins", hint=hint)
        totals = _between(self._parts, edges, self._rows, np.array([[self._own.limit().p], [beside]]))
        if (inside := atoms[0].times > edges[0]).any():
            times, masses = atoms[0].times[inside], atoms[0].masses[inside]
            np.add.at(totals.T, np.searchsorted(edges, times) - 1, np.array([masses, masses * self._weight(times)]).T)
        return totals

    def _rows(self, sample: Callable[[Distribution], Samples], times: Floats, weights: Floats) -> tuple[Floats, Floats]:
        own, values = sample(self._own), self._function(times)
        masses, factors = own.density * weights, values[:, 1:-1]
        # How far the factor may be from what the nodes show. At an anchor they are all one.
        doubt = np.where(times[:, 1] == times[:, -2], np.abs(values[:, -1] - values[:, 0]), 0.0)
        if self._rival is not None:
            rival = sample(self._rival)
            doubt = doubt * rival.surviving[:, 0] + rival.unresolved * np.abs(factors).max(axis=1)
            factors = factors * rival.surviving
        errors = own.unseen * np.abs(factors).max(axis=1) + doubt * np.abs(masses).sum(axis=1)
        return np.array([masses, masses * factors]), np.array([own.unseen, errors])


def time_spent(state: Distribution, t: Value) -> Value:
    """The integral of F from 0 to t."""
    ends, which = np.unique(np.append(0.0, t), return_inverse=True)

    def rows(sample: Callable[[Distribution], Samples], _: Floats, weights: Floats) -> tuple[Floats, Floats]:
        found = sample(state)
        return np.array([found.failed * weights]), found.unresolved * weights.sum(axis=1)

    totals = np.cumsum(np.append(0.0, _between([state], ends, rows) if len(ends) > 1 else []))
    return totals[which[1:]].reshape(np.shape(t))[()]
