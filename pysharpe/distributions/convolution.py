"""The convolution of two distributions, by quadrature."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.integrals import TIME_NOISE, blurred, check_conserved, sampled
from pysharpe.distributions.landmarks import aligned, sums
from pysharpe.distributions.mesh import LADDER, first_lengths, grid
from pysharpe.solvers.quadrature import FLOOR, NEAREST, Panels, cut, integrate
from pysharpe.values import Floats, Ints, Mask, Tails, Value, difference, totals_by

_SAME_TIME = 1e-14  # relative: a break of each part that sum to within this of t are taken to meet there
_CELLS = 1_000_000  # anchors times cuts, held at once
_LEFT_OUT = 1e-17  # of either tail of a sum, for the ends of its integral: below the rounding of a double
_DENSITY_LEFT_OUT = 1e-13  # the same for its density, whose estimate is loose; a hundredth of a table's tolerance
_UNSEEN = 1e-32  # times the floor; a table's eased tolerance reaches 1 at 3e-28


class _Anchors(NamedTuple):
    """Points where t is split into the first time and the second, and how far the panels from each reach.

    On side 1 the first time grows along the panels, and on side -1 the second. Each is held as itself, since
    working it out from the other would lose its digits where it is small.
    """

    group: Ints
    first: Floats
    second: Floats
    side: Floats
    length: Floats
    break_time: Floats  # the later of its two times that is a break, or 0


class _Ends(NamedTuple):
    """What is left out of each integral of a sum, where the first time or the second is too unlikely to be so short."""

    kept: Mask  # for each panel
    lengths: Floats  # a row for each part: how long it is at least
    chances: Floats  # a row for each part: the probability that it is shorter
    density: Floats  # an estimate, from above, of what those outcomes add to the density


def convolve(first: Distribution, second: Distribution, times: Floats) -> Floats:
    """Rows of the second's F, 1 - F and density at t less the first time, over the first times up to t.

    The two probabilities must sum to the first's own F(t).
    """
    totals = _atoms(first, second, times)
    for rows, split, panels in _batches(first, second, times):
        totals[:, rows] += _integrals(first, second, split, panels, np.abs(totals[:, rows]))
    _check(first, second, times, totals)
    return totals


def curves_of_sum(first: Distribution, second: Distribution, times: Floats) -> Floats:
    """Rows of F, 1 - F and the density of the sum of two times."""
    totals: Floats = np.empty((3, len(times)))
    doubtful: Mask = np.ones(len(times), bool)
    if not any(part.constant or len(part.landmarks(float(times.max())).breaks) for part in (first, second)):
        totals, doubtful = _without_ends(first, second, times)
    if doubtful.any():
        totals[:, doubtful] = convolve(first, second, times[doubtful])
        totals[1, doubtful] += first.interpolated(times[doubtful])[1]
    return totals


def _without_ends(first: Distribution, second: Distribution, times: Floats) -> tuple[Floats, Mask]:
    """The curves of a sum of parts without breaks, and the times at which its ends may count in the density."""
    totals, floor = _atoms(first, second, times), _floor(first, second)
    latest, chance, density = times.copy(), np.zeros(len(times)), np.zeros(len(times))
    for rows, split, panels in _batches(first, second, times):
        ends = _ends(first, second, times[rows], split, panels)
        totals[:, rows] += _integrals(first, second, split, panels.chosen(ends.kept), np.abs(totals[:, rows]))
        latest[rows], chance[rows], density[rows] = times[rows] - ends.lengths[1], ends.chances[0], ends.density
    # After a longer first time than `latest`, the second is all but sure to last beyond t.
    totals[1] += _check(first, second, latest, totals, chance)
    unseen = floor * np.minimum(_UNSEEN / np.minimum(times, 1), _DENSITY_LEFT_OUT)  # as a table judges a density
    return totals, ~(density <= _DENSITY_LEFT_OUT * totals[2] + unseen)


def _ends(first: Distribution, second: Distribution, times: Floats, split: _Anchors, panels: Panels) -> _Ends:
    """For parts without breaks, whose panels run in order from each end to t/2.

    The outcomes in which one part is below d add at most its F(d) times the other's F(t) to the sum's F, which is at
    least F1(u) F2(t - u) for every u. They add at most a share F(d) to the sum's 1 - F.
    """
    group, forward = split.group[panels.anchor], split.side[panels.anchor] > 0
    rest, count = times[group] - panels.far, len(group)
    a = np.abs(first.interpolated(np.append(np.where(forward, panels.far, rest), times)))
    b = np.abs(second.interpolated(np.append(np.where(forward, rest, panels.far), times)))
    short, long = np.where(forward, a[:, :count], b[:, :count]), np.where(forward, b[:, :count], a[:, :count])
    whole = np.where(forward, b[:, count + group], a[:, count + group])
    least = np.zeros(len(times))
    np.maximum.at(least, group, short[0] * long[0])
    slight = (short[0] <= _LEFT_OUT) & (short[0] * whole[0] <= _LEFT_OUT * least[group])
    # Only an unbroken run from the anchor is left out, even if noise makes F dip.
    nearest = split.length.copy()
    np.minimum.at(nearest, panels.anchor[~slight], panels.near[~slight])
    out = panels.near < nearest[panels.anchor]

    lengths, chances, where = np.zeros((2, len(times))), np.zeros((2, len(times))), (1 - forward[out], group[out])
    np.maximum.at(lengths, where, panels.far[out])
    np.maximum.at(chances, where, short[0, out])
    # The other's rise in F tells of a peak inside a panel, and this one's density of a mass that underflows.
    before, widths = np.where(panels.near == 0, whole, np.roll(long, 1, axis=1)), panels.far - panels.near
    rise = np.abs(difference(Tails(*before[:2]), Tails(*long[:2])))
    highest = np.max([before[2], long[2], rise / widths], axis=0)
    added = np.maximum(short[0] * highest, short[2] * (widths * highest))
    return _Ends(~out, lengths, chances, totals_by(group[out], added[out], len(times)))


def _batches(first: Distribution, second: Distribution, times: Floats) -> Iterator[tuple[slice, _Anchors, Panels]]:
    """The first panels of the integrals, for some of the times at once."""
    if first.constant or first.discrete:
        return
    marks = [part.landmarks(float(times.max())) for part in (first, second)]
    scales = [grid(part.span(), part.sharpness) for part in (first, second)]
    knots = [each.knots() for each in marks]
    anchors = 2 + 2 * sum(len(each.breaks) for each in marks)
    step = _CELLS // (anchors * (2 * sum(map(len, knots + scales)) + 8)) + 1
    for rows in (slice(at, at + step) for at in range(0, len(times), step)):
        split = _anchors(times[rows], marks[0].breaks, marks[1].breaks)
        yield rows, split, _panels(split, knots, scales, (first.span()[0], second.span()[0]))


def _check(first: Distribution, second: Distribution, times: Floats, totals: Floats, left_out: Value = 0.0) -> Floats:
    """That the two probabilities sum to the first's F at some times. Gives its 1 - F there."""
    over, beyond, density = first.interpolated(times)
    slack = left_out + TIME_NOISE * times * np.nan_to_num(density)
    check_conserved(totals[0] + totals[1], over, _floor(first, second), slack)
    return beyond


def _floor(first: Distribution, second: Distribution) -> float:
    return FLOOR * max(first.magnification, second.magnification)


def _atoms(first: Distribution, second: Distribution, times: Floats) -> Floats:
    """What the jumps of the first add to every row, and those of the second to the density."""
    totals = _shifted(second, first, times)
    totals[2] += _shifted(first, second, times)[2]
    return totals


def _shifted(moved: Distribution, by: Distribution, times: Floats) -> Floats:
    totals, until = np.zeros((3, len(times))), float(times.max())
    if at_once := by.start().p:
        totals += at_once * moved.interpolated(times)
    for delay, mass in zip(*by.atoms(until), strict=True):
        breaks, late = moved.landmarks(until).breaks, times >= delay
        rest = aligned(times[late] - delay, times[late], breaks, sums(np.array([delay]), breaks)[0])
        totals[:, late] += mass * moved.interpolated(rest)
    return totals


def _anchors(times: Floats, first_breaks: Floats, second_breaks: Floats) -> _Anchors:
    """Each stretch between two breaks, of either part, is halved, and each half is anchored at its outer end."""
    if len(first_breaks) or len(second_breaks):
        points = [_split_points(time, first_breaks, second_breaks) for time in times.tolist()]
        group = np.repeat(np.arange(len(times)), [len(each[0]) for each in points])
        u, rest = np.concatenate(points, axis=1)
    else:
        group = np.repeat(np.arange(len(times)), 2)
        u, rest = np.stack([0 * times, times], axis=1).ravel(), np.stack([times, 0 * times], axis=1).ravel()
    left = np.flatnonzero(group[1:] == group[:-1])
    halves = np.where(u[left] <= rest[left + 1], u[left + 1] - u[left], rest[left] - rest[left + 1]) / 2
    ends = np.append(left, left + 1)
    breaks = np.maximum(u * np.isin(u, first_breaks), rest * np.isin(rest, second_breaks))
    sides = np.repeat([1.0, -1.0], len(left))
    return _Anchors(group[ends], u[ends], rest[ends], sides, np.tile(halves, 2), breaks[ends])


def _split_points(time: float, first_breaks: Floats, second_breaks: Floats) -> Floats:
    """Two rows, of first times in rising order and of the second times that go with them."""
    a, b = (np.append(0.0, breaks[breaks <= time * (1 + _SAME_TIME)]) for breaks in (first_breaks, second_breaks))
    partner = np.minimum(np.searchsorted(b, time - a - _SAME_TIME * time), len(b) - 1)
    meet = np.abs(a + b[partner] - time) <= _SAME_TIME * time
    meet &= (np.bincount(partner[meet], minlength=len(b)) == 1)[partner]
    alone = np.delete(b, partner[meet])
    points = np.array([np.append(a, time - alone), np.append(np.where(meet, b[partner], time - a), alone)])
    return np.maximum(points[:, np.lexsort((-points[1], points[0]))], 0.0)


def _panels(split: _Anchors, knots: list[Floats], scales: list[Floats], earliest: tuple[float, float]) -> Panels:
    forward, side = split.side > 0, split.side[:, None]
    first = np.where(
        forward,
        first_lengths(split.first, split.length, earliest[0]),
        first_lengths(split.second, split.length, earliest[1]),
    )
    top = np.minimum(first / NEAREST, split.length)[:, None]
    cuts = [top * LADDER]
    for starts, sides, own, scale in zip((split.first, split.second), (side, -side), knots, scales, strict=True):
        # From time 0 the ladder serves for the grid below its top.
        least = np.where((starts[:, None] == 0) & (sides > 0), top, 0.0)
        steps = np.hstack([sides * (scale - starts[:, None]), sides * scale])
        cuts += [sides * (own - starts[:, None]), np.where(steps > least, steps, 0.0)]
    return cut(np.hstack(cuts), first, split.length)


def _integrals(first: Distribution, second: Distribution, split: _Anchors, panels: Panels, beside: Floats) -> Floats:
    def along(starts: Floats, sides: Floats, distances: Floats) -> Floats:
        """Times that fall from a break never round to it."""
        times = starts[:, None] + sides[:, None] * distances
        return np.where(sides[:, None] < 0, np.minimum(times, np.nextafter(starts, 0)[:, None]), times)

    def rule(panels: Panels) -> tuple[Floats, Value]:
        (distances, weights), side, at_anchor = panels.nodes(), split.side[panels.anchor], panels.near == 0
        a = sampled(first, first.interpolated, along(split.first[panels.anchor], side, distances), weights, at_anchor)
        b = sampled(
            second, second.interpolated, along(split.second[panels.anchor], -side, distances), weights, at_anchor
        )
        masses, factors = a.density * weights, np.array(b[:3])
        doubt = b.unresolved * masses.sum(axis=1)
        errors = np.array([doubt, doubt, b.unseen * a.density.max(axis=1)])
        values = factors * masses
        return values, errors + a.unseen * factors.max(axis=2) - blurred(
            values, panels, split.break_time[panels.anchor]
        )

    count = beside.shape[1]
    if not len(panels.near):
        return np.zeros((3, count))
    return integrate(rule, panels, lambda each: split.group[each.anchor], count, _floor(first, second), beside)
