"""A sweep as curves, or as heat maps where those would be too many. A deck's loops count as further axes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pysharpe import events
from pysharpe.report.plots import scales
from pysharpe.report.plots.canvas import Panel
from pysharpe.report.plots.curves import Indices
from pysharpe.report.records import tidy_label
from pysharpe.values import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOUR_RANGE = 20  # from which colours are logarithmic: the eye tells fewer shades apart than heights
_FEW = 10  # curves, for which there are distinct colours
_CELLS = 300  # along a side of a heat map: about two pixels each


class Slice(NamedTuple):
    """Values of one expression along one or two axes, with the others fixed."""

    label: str
    origin: events.Origin
    axes: tuple[events.Swept, ...]
    fixed: Indices
    rows: Floats  # a column for each axis, and then the values


def slices(sweep: events.Sweep, done: int) -> list[Slice]:
    """`done` cases came before these. In the order of printing, so that it does not matter how cases were batched."""
    return [part for _, part in sorted(_numbered_slices(sweep, done), key=lambda pair: pair[0])]


def _numbered_slices(sweep: events.Sweep, done: int) -> Iterator[tuple[float, Slice]]:
    columns: dict[tuple[str, str, int, tuple[str, ...]], list[int]] = {}
    for at, (label, origin) in enumerate(sweep.outputs):
        columns.setdefault((label, origin.file, origin.line, tuple(n for n, _ in origin.indices)), []).append(at)
    count = len(sweep.points)
    ranks = np.column_stack(np.unravel_index(np.arange(done, done + count), [axis.size for axis in sweep.axes]))
    for (label, _, _, names), own in columns.items():
        looped = np.array([[point for _, point in sweep.outputs[at].origin.indices] for at in own])
        loop_ranks = np.zeros(looped.shape, int)
        for at in range(len(names)):
            loop_ranks[:, at] = np.unique(looped[:, at], return_inverse=True)[1]
        axes = [*sweep.axes, *(events.Swept(n, int(loop_ranks[:, at].max()) + 1, False) for at, n in enumerate(names))]
        serials = np.add.outer(np.arange(count) * len(sweep.outputs), own).ravel()
        rows = np.column_stack([_crossed(sweep.points, looped), serials, sweep.values[:, own].ravel()])
        shown = _shown_axes(axes, bool(names))
        if len(shown) == 2:
            positions = _crossed(ranks, loop_ranks)
            rows = rows[np.logical_and(*(_sampled(positions[:, at], axes[at].size) for at in shown))]
        others = [at for at in range(len(axes)) if at not in shown]
        for part in _grouped(rows, others):
            fixed = tuple((axes[at].name, float(part[0, at])) for at in others)
            origin = sweep.outputs[own[0]].origin
            along = tuple(axes[at] for at in shown)
            yield part[0, -2], Slice(tidy_label(label), origin, along, fixed, part[:, [*shown, -1]])


def _crossed(outer: Floats | Ints, inner: Floats | Ints) -> Floats:
    return np.hstack([np.repeat(outer, len(inner), axis=0), np.tile(inner, (len(outer), 1))])


def _shown_axes(axes: list[events.Swept], looped: bool) -> list[int]:
    """The x axis, and for a heat map the y axis. A loop keeps the x axis if that leaves few curves."""
    if looped and axes[-1].size > 1 and math.prod(axis.size for axis in axes[:-1]) <= _FEW:
        return [len(axes) - 1]
    longest = sorted(range(len(axes)), key=lambda at: -axes[at].size)
    return sorted(longest[:2]) if len(axes) > 1 and axes[longest[1]].size > _FEW else longest[:1]


def _sampled(positions: Floats, size: int) -> Floats:
    return (positions % math.ceil(size / _CELLS) == 0) | (positions == size - 1)


def _grouped(rows: Floats, by: list[int]) -> list[Floats]:
    if not by or not len(rows):
        return [rows] if len(rows) else []
    rows = rows[np.lexsort(rows[:, by[::-1]].T)]
    return np.split(rows, np.flatnonzero(np.diff(rows[:, by], axis=0).any(axis=1)) + 1)


class HeatMap:
    def __init__(self, title: str, label: str, axes: tuple[events.Swept, ...]) -> None:
        self.title, self._label, self._axes = title, label, axes
        self.parts: list[Floats] = []

    def panels(self) -> list[Panel]:
        return [self]

    def draw(self, axes: Axes) -> None:
        from matplotlib.colors import LogNorm
        from matplotlib.ticker import ScalarFormatter

        rows, label = np.vstack(self.parts), self._label
        values = rows[:, 2]
        if scales.wants_complement(values) or scales.wants_nines([values]):
            values, label = 1 - values, scales.complement_label(label)
        logs = [axis.log or scales.spaced_by_ratio(rows[:, at]) for at, axis in enumerate(self._axes)]
        (x, across), (y, up) = (_cells(rows[:, at], log) for at, log in enumerate(logs))
        grid = np.full((len(y) - 1, len(x) - 1), np.nan)
        grid[up, across] = values
        log = values.min() > 0 and scales.wants_log_axis([values], _COLOUR_RANGE)
        mesh = axes.pcolormesh(x, y, grid, norm=LogNorm() if log else None, rasterized=True)
        bar = axes.figure.colorbar(mesh, ax=axes, label=scales.wrapped(label, 45))
        if log:
            scales.log_ticks(bar.ax.yaxis, values)
        else:
            bar.formatter = ScalarFormatter(useOffset=False)
        scales.index_axis(axes, "x", self._axes[0].name, rows[:, 0], logs[0])
        scales.index_axis(axes, "y", self._axes[1].name, rows[:, 1], logs[1])
        axes.set_title(scales.wrapped(self.title, 70))


def _cells(points: Floats, log: bool) -> tuple[Floats, Ints]:
    """The edges of the cells, halfway between the points as the axis shows them, and the cell of each point."""
    places = np.log(points) if log else points
    centres = np.unique(places)
    centres = centres[:: math.ceil(len(centres) / (2 * _CELLS))]  # many only if a loop's range follows the sweep
    middles = (centres[1:] + centres[:-1]) / 2
    ends = 2 * centres[[0, -1]] - middles[[0, -1]] if len(middles) else centres + np.array([-0.5, 0.5])
    edges = np.r_[ends[0], middles, ends[1]]
    return np.exp(edges) if log else edges, np.searchsorted(middles, places)
