"""The convolution of two distributions, by quadrature."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.integrals import TIME_NOISE, blurred, check_conserved, sampled
from pysharpe.distributions.landmarks import aligned, sums
from pysharpe.distributions.mesh import LADDER, first_lengths, grid
from pysharpe.solvers.quadrature import FLOOR, NEAREST, Panels, cut, integrate
from pysharpe.values import Floats, Ints, Value

_SAME_TIME = 1e-14  # relative: a break of each part that sum to within this of t are taken to meet there
_CELLS = 1_000_000  # anchors times cuts, held at once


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


def convolve(first: Distribution, second: Distribution, times: Floats) -> Floats:
    """Rows of the second's F, 1 - F and density at t less the first time, over the first times up to t.

    The two probabilities must sum to the first's own F(t).
    """
    totals = _atoms(first, second, times)
    if not (first.constant or first.discrete):
        marks = [part.landmarks(float(times.max())) for part in (first, second)]
        scales = [grid(part.span(), part.sharpness) for part in (first, second)]
        knots = [np.append(each.knots(), own) for each, own in zip(marks, scales, strict=True)]
        anchors = 2 + 2 * sum(len(each.breaks) for each in marks)
        step = _CELLS // (anchors * (2 * sum(map(len, knots)) + 8)) + 1
        for rows in (slice(at, at + step) for at in range(0, len(times), step)):
            split = _anchors(times[rows], marks[0].breaks, marks[1].breaks)
            panels = _panels(split, knots, scales, (first.span()[0], second.span()[0]))
            totals[:, rows] += _integrals(first, second, split, panels, np.abs(totals[:, rows]))
    over, _, density = first.interpolated(times)
    check_conserved(totals[0] + totals[1], over, _floor(first, second), TIME_NOISE * times * np.nan_to_num(density))
    return totals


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
    cuts = [
        side * (knots[0] - split.first[:, None]),
        side * (split.second[:, None] - knots[1]),
        side * scales[0],
        -side * scales[1],
        np.minimum(first / NEAREST, split.length)[:, None] * LADDER,
    ]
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
