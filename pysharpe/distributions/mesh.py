"""The first panels of an integral or a table, laid out from what a distribution says of where it lives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.distributions.landmarks import merged
from pysharpe.solvers.interpolation import Mesh
from pysharpe.solvers.quadrature import NEAREST, Panels, cut
from pysharpe.values import Floats

if TYPE_CHECKING:
    from pysharpe.distributions.base import Distribution

# Widths of panels in log time. 24 nodes over 3 resolve an exponential's density, and meet a peak 12 times as narrow.
_WIDEST = 3.0
_SHARP_WIDTH = 12.0  # over the sharpness
_NARROWEST = 0.25
_OUTWARDS = 3.0 * (2.0 ** np.arange(9) - 1)  # beyond the span a function is a power of t or gone, so panels double
LADDER = np.exp(-_OUTWARDS[:3])  # from a length down towards the nearest distance
_SHORTEST = 1e-305
_CELLS = 2_000_000  # anchors times cuts, held at once


def grid(span: tuple[float, float], sharpness: float) -> Floats:
    """Times that cut a span into panels, and go on outwards from it."""
    if span[0] > span[1]:
        return np.zeros(0)
    step = max(min(_WIDEST, _SHARP_WIDTH / sharpness), _NARROWEST)
    low, high = math.floor(math.log(span[0]) / step), math.ceil(math.log(min(span[1], 1e308)) / step)
    logs = np.concatenate(
        [low * step - _OUTWARDS[:0:-1], np.arange(low, high + 1) * step, high * step + _OUTWARDS[1:] / 2]
    )
    return np.exp(logs[np.abs(logs) < 700])


def first_lengths(starts: Floats, lengths: Floats, earliest: float) -> Floats:
    """How long the panel is that begins at time 0 or at a break, after which a density may be infinite."""
    return np.maximum(NEAREST * np.where(starts > 0, starts, np.minimum(lengths, earliest)), _SHORTEST)


def panels_at(anchors: Floats, sides: Floats, lengths: Floats, first: Floats, knots: Floats, scales: Floats) -> Panels:
    """Panels that end at the sorted times `knots`, and at the distances `scales` after an anchor."""
    ends = anchors + sides * lengths
    lows, highs = np.searchsorted(knots, np.minimum(anchors, ends)), np.searchsorted(knots, np.maximum(anchors, ends))
    columns, knots = np.arange((highs - lows).max()), np.append(knots, 0.0)
    parts = []
    for at in range(0, len(anchors), step := _CELLS // (len(columns) + len(scales) + 8) + 1):
        rows = slice(at, at + step)
        near = knots[np.minimum(lows[rows, None] + columns, len(knots) - 1)]
        cuts = [
            sides[rows, None] * (near - anchors[rows, None]),
            sides[rows, None] * scales,
            np.minimum(first[rows] / NEAREST, lengths[rows])[:, None] * LADDER,
        ]
        part = cut(np.hstack(cuts), first[rows], lengths[rows])
        parts.append(part._replace(anchor=part.anchor + at))
    return Panels(*map(np.concatenate, zip(*parts, strict=True)))  # type: ignore[arg-type]


def time_mesh(parts: Sequence[Distribution], edges: Floats) -> Mesh:
    """From the first of some sorted times to the last, with each of them at the end of a panel.

    A stretch between two breaks is anchored at both ends, and the last at its start.
    """
    low, high = float(edges[0]), float(edges[-1])
    marks = merged(part.landmarks(high) for part in parts)
    span = min(part.span()[0] for part in parts), max(part.span()[1] for part in parts)
    scales = grid(span, max(part.sharpness for part in parts))
    starts = np.append(0.0, marks.breaks)[np.searchsorted(marks.breaks, low, "right") :]
    halves = np.diff(starts) / 2
    anchors, sides = np.append(starts, starts[1:]), np.append(np.ones(len(starts)), -np.ones(len(halves)))
    lengths = np.concatenate([halves, [max(high - starts[-1], _SHORTEST)], halves])
    first = first_lengths(anchors, lengths, min(span[0], low or float(edges[1])))
    panels = panels_at(anchors, sides, lengths, first, np.sort(np.concatenate([marks.knots(), scales, edges])), scales)
    beyond = sides[panels.anchor] * (low - anchors[panels.anchor])
    wanted = np.where(sides[panels.anchor] > 0, panels.far > beyond, panels.near < beyond)
    return Mesh(anchors, sides, panels.chosen(wanted))
