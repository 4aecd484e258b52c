"""Where a distribution lives: the times at which an integrator must look, since no search is sure to find them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pysharpe.errors import Fault
from pysharpe.values import Floats, totals_by

MAX_BREAKS = 200_000  # daily tests for five centuries; each costs an integral some hundreds of evaluations
NARROW = 1 / 8  # of a peak's time. The nodes of an ordinary panel are close enough to meet a wider one.
_MAX_PAIRS = 10_000_000  # of one part's landmarks with another's, most of which coincide; 80 MB
_REACH = 40  # widths from its centre, where a normal peak has underflowed
_KNOT_DISTANCES = 2 * 4.0 ** np.arange(26)  # in widths, out to the precision of a double
_NONE = np.zeros(0)


class Atoms(NamedTuple):
    """The jumps of F after time 0, in the order of their times."""

    times: Floats = _NONE
    masses: Floats = _NONE

    def until(self, time: float) -> Atoms:
        count = np.searchsorted(self.times, time, "right")
        return Atoms(self.times[:count], self.masses[:count])


class Landmarks(NamedTuple):
    """`breaks` are the sorted times after 0 at which F or its density jumps, bends or is infinite.

    F is continuous from the right. Each centre and width is a narrow peak or edge of the density, however rare.
    `broad` is false if these hold all the mass, so that the time is never near 0.
    """

    breaks: Floats = _NONE
    centres: Floats = _NONE
    widths: Floats = _NONE
    broad: bool = True

    def until(self, time: float) -> Landmarks:
        near = self.centres - _REACH * self.widths <= time
        return Landmarks(self.breaks[self.breaks <= time], self.centres[near], self.widths[near], self.broad)

    def knots(self) -> Floats:
        """Sorted times that cut each peak and its flanks into smooth stretches. The breaks are not among them."""
        if not len(self.centres):
            return _NONE
        distances = self.widths[:, None] * _KNOT_DISTANCES
        near = distances < self.centres[:, None]
        grain = 2.0 ** np.floor(np.log2(distances / 2))  # so that neighbouring peaks share their knots
        sides = [(np.round((self.centres[:, None] + side * distances) / grain) * grain)[near] for side in (-1, 1)]
        knots = np.unique(np.concatenate(sides))
        return knots[knots > 0]


NO_ATOMS = Atoms()
NO_LANDMARKS = Landmarks()


def check_breaks(count: float) -> None:
    if count > MAX_BREAKS:
        raise Fault(f"F(t) jumps or bends at more than the limit of {MAX_BREAKS:,} times")


def peaks(centres: Floats, widths: Floats, breaks: Floats = _NONE, broad: bool = True) -> Landmarks:
    """Keeps the narrow peaks, and one of any that nearly coincide."""
    check_breaks(len(breaks := np.unique(breaks)))
    narrow = (widths < NARROW * centres) & (widths > 0) & np.isfinite(centres)
    centres, widths = centres[narrow], widths[narrow]
    if len(centres) > 1:
        grain = 2.0 ** np.floor(np.log2(widths))
        kept = np.unique(np.round(centres / grain / 2) + 1j * grain, return_index=True)[1]
        centres, widths = centres[kept], widths[kept]
    return Landmarks(breaks, centres, widths, broad)


def peak(centre: float, width: float) -> Landmarks:
    return peaks(np.array([centre]), np.array([width]), broad=False) if width < NARROW * centre else NO_LANDMARKS


def merged(parts: Iterable[Landmarks]) -> Landmarks:
    found = list({id(part): part for part in parts}.values())
    if len(found) < 2:
        return found[0] if found else NO_LANDMARKS
    breaks, centres, widths = (np.concatenate([part[field] for part in found]) for field in range(3))
    return peaks(centres, widths, breaks, any(part.broad for part in found))


def gathered(times: Floats, masses: Floats) -> Atoms:
    """Atoms in any order, some perhaps at one time, at 0 or without mass."""
    if not len(times):
        return NO_ATOMS
    distinct, which = np.unique(times, return_inverse=True)
    totals = totals_by(which, masses, len(distinct))
    kept = (totals != 0) & (distinct > 0)
    return Atoms(distinct[kept], totals[kept])


def rounded(times: Floats) -> Floats:
    """Short decimals where only rounding hides them, so that a break at 0.1 + 0.2 is at the deck's 0.3."""
    distinct, which = np.unique(times, return_inverse=True)
    short = np.array([float(f"{time:.12g}") for time in distinct.tolist()])
    return np.where(np.abs(short - distinct) <= 4 * np.spacing(distinct), short, distinct)[which].reshape(times.shape)


def sums(first: Floats, second: Floats) -> Floats:
    """Each break of `first` (a row) plus each of `second`."""
    check_breaks(len(first) * len(second) * MAX_BREAKS / _MAX_PAIRS)
    exact = first[:, None] + second
    return np.where((first[:, None] == 0) | (second == 0), exact, rounded(exact))


def convolved(first: Landmarks, second: Landmarks, until: float) -> Landmarks:
    """The landmarks of a sum of two times. A part that may be near 0 also leaves the other's where they are."""
    if first is NO_LANDMARKS or second is NO_LANDMARKS:
        return second if first is NO_LANDMARKS else first
    breaks = sums(*(np.append([0.0] * (m.broad or len(m.centres) > 0), m.breaks) for m in (first, second))).ravel()
    a, b = (np.append([0.0] * marks.broad, marks.breaks) for marks in (first, second))
    if (len(a) + len(first.centres)) * (len(b) + len(second.centres)) > _MAX_PAIRS:
        raise Fault(f"a sum of times has more than the limit of {_MAX_PAIRS:,} narrow peaks")
    centres = np.append(a, first.centres)[:, None] + np.append(b, second.centres)
    widths = np.hypot(np.append(0 * a, first.widths)[:, None], np.append(0 * b, second.widths))
    return peaks(
        centres.ravel(), widths.ravel(), breaks[(breaks > 0) & (breaks <= until)], first.broad and second.broad
    )


def aligned(inner: Floats, outer: Floats, inner_breaks: Floats, outer_breaks: Floats) -> Floats:
    """Times worked out from `outer` ones, kept by force on the same side of each break, which rounding may not do."""
    piece = np.searchsorted(outer_breaks, outer, "right")
    return np.clip(inner, np.append(0.0, inner_breaks)[piece], np.append(np.nextafter(inner_breaks, 0), np.inf)[piece])
