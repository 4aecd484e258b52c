"""Whether the samples of a step can have missed a jump or a pulse of a time-dependent rate.

A rate can be flat at every sample and still have a pulse between two. What it is made from cannot: the two sides of
a comparison, the argument of an `exp` or a divisor vary slowly, so a polynomial through their samples shows it.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from pysharpe.errors import Fault
from pysharpe.solvers.chains.collocation import NODES, PROBES, TO_COEFFICIENTS, interpolation
from pysharpe.values import Floats, Ints, Mask

_GRID = np.append(0.0, NODES)
SAMPLES = np.sort(np.append(_GRID, PROBES))  # the fractions of a step at which it is surveyed
AT_GRID, AT_PROBES = np.searchsorted(SAMPLES, _GRID), np.searchsorted(SAMPLES, PROBES)

_FINE = np.linspace(0, 1, 65)
_TO_FINE = interpolation(_FINE).T
_TO_BENDS = np.pad(np.diff(_TO_FINE, 2), ((0, 0), (1, 1)), "edge")
_AFTER = np.searchsorted(_GRID, _FINE).clip(1)  # the node that follows each fine point
# The next three are natural logarithms of a factor of a rate.
_RANGE = 750.0  # beyond it a double is 0 or infinite
_HIDDEN = 2.0  # how far it may go beyond the nodes on either side: they then see a seventh of a pulse's height
_STRIDE = 12.0  # its change from node to node: of a pulse between a rising and a falling factor they see 6e-6
_LOW_POWER = 4  # up to this power, a peak is at least half as wide as its base's


class Survey(NamedTuple):
    """Each table has a column for each time."""

    rates: Floats
    margins: Floats  # a row for each condition: the difference of its two sides
    sizes: Floats  # of each condition's sides
    bases: Floats  # a row for each power, exp or divisor
    exponents: Floats
    knots: Floats  # a row for each reading of another model: how many of its knots are passed


class Epoch(NamedTuple):
    """A stretch of time in which the rates are periodic."""

    start: float
    end: float
    period: float  # no longer than the epoch
    stepwise: bool  # whether the rates are constant between their jumps
    repeats: bool  # False if they are constant throughout, so that any period serves


class Rates(Protocol):
    source: Ints
    target: Ints

    def at(self, times: Floats) -> Floats:
        """A row for each edge."""

    def in_first_piece(self, times: Floats) -> int:
        """How many of the sorted times come before a condition in the rates changes, or a submodel has a break."""

    @property
    def vectorized(self) -> bool:
        """Whether many times cost little more than one."""

    def survey(self, times: Floats) -> Survey | None:
        """None unless the times are in the same piece."""

    def epochs(self) -> list[Epoch]:
        """One after another from t = 0, as far as the rates are proved to be periodic."""

    def without(self, edges: Mask) -> Rates:
        """The same with some rates 0, and no longer evaluated."""

    def excuse(self, fault: Fault) -> None:
        """Hear of a fault in a rate that no probability can use."""


def turning_points(survey: Survey) -> Floats | None:
    """The fractions of a step at which a margin turns, and so might flip and flip back. None if one is not resolved."""
    found = []
    for coefficients, size in zip(survey.margins[:, AT_GRID] @ TO_COEFFICIENTS.T, survey.sizes, strict=True):
        variation, noise = np.abs(coefficients[1:]).max(), 1e-12 * size
        if np.abs(coefficients[-2:]).max() > 1e-4 * variation + noise:
            return None
        if variation > noise:
            slope = _TO_SLOPE @ coefficients
            if abs(slope[0]) <= np.abs(slope[1:]).sum():
                found += [r.real for r in legendre.legroots(slope) if abs(r.imag) < 0.1 and abs(r.real) < 1]
    return (np.array(found) + 1) / 2


_TO_SLOPE = legendre.legder(np.eye(len(_GRID)))


def may_hide_pulse(survey: Survey) -> bool:
    if len(survey.knots) and np.abs(np.diff(survey.knots)).max() > 1:
        return True
    if not len(survey.bases):
        return False
    bases, exponents = survey.bases[:, AT_GRID], survey.exponents[:, AT_GRID]
    powers = exponents[:, :1]
    fixed = (exponents == powers).all(axis=1)
    if not fixed.all() and _exponentials_hide(exponents[~fixed] * np.log(np.abs(bases[~fixed]))):
        return True
    steep = fixed & ((powers < 0) | (powers > _LOW_POWER))[:, 0]
    return bool(steep.any()) and _powers_hide(bases[steep], powers[steep])


def _between_nodes(rows: Floats) -> tuple[Floats, Floats]:
    """The polynomial through each row on a fine grid, and how far the truth near each point may be from it."""
    unresolved = np.abs(rows @ TO_COEFFICIENTS[-2:].T).sum(axis=1, keepdims=True)
    return rows @ _TO_FINE, 2 * unresolved + np.abs(rows @ _TO_BENDS)


def _exponentials_hide(logs: Floats) -> bool:
    """A row that has overflowed gives NaN, and so no alarm, here and in `_powers_hide`."""
    fine, doubt = _between_nodes(logs)
    logs = logs.clip(-_RANGE, _RANGE)
    before, after = logs[:, _AFTER - 1], logs[:, _AFTER]
    above = np.minimum(fine + doubt, _RANGE) - np.maximum(before, after)
    below = np.minimum(before, after) - np.maximum(fine - doubt, -_RANGE)
    return bool((np.isfinite(doubt) & ((np.maximum(above, below) > _HIDDEN) | (abs(after - before) > _STRIDE))).any())


def _powers_hide(bases: Floats, powers: Floats) -> bool:
    fine, doubt = _between_nodes(bases)
    sizes = np.abs(bases)
    # A base that passes through 0 must not hold the steps back: only its larger half counts.
    upper = (powers * np.log(np.maximum(sizes, sizes.max(axis=1, keepdims=True) / 2))).clip(-_RANGE, _RANGE)
    logs = np.where(powers > 0, upper, np.maximum(powers * np.log(sizes), -_RANGE))
    top = powers * np.log(np.maximum(np.abs(fine) + np.sign(powers) * doubt, 0))
    hidden = top - np.maximum(logs[:, _AFTER - 1], logs[:, _AFTER]) > _HIDDEN
    return bool((np.isfinite(doubt) & hidden).any() or (np.abs(upper[:, 1:] - upper[:, :-1]) > _STRIDE).any())
