"""Curves over one variable: gathered in bounded memory, parted by size, and drawn."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from pysharpe.report.plots import scales
from pysharpe.report.plots.canvas import Panel
from pysharpe.report.studies import titled
from pysharpe.values import Floats, Value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Indices: TypeAlias = tuple[tuple[str, float], ...]

MAX_CURVES = 40  # of a loop: ten colours in four kinds of line
_STRIPS = 2000  # more than a panel has pixels across
_HELD = 8 * _STRIPS  # points of a curve that are added before it is thinned again
_FLAT = 20  # a curve that takes less than 1/20 of a panel's height looks flat
_MARKED = 30  # points, up to which each gets a dot


class Curve(NamedTuple):
    label: str
    indices: Indices
    suffix: str  # that tells it from another of the same name
    rows: Floats  # x and y, and for a band its lower and upper edges

    @property
    def name(self) -> str:
        return titled(self.label, self.indices) + self.suffix


def _thinned(rows: Floats, log: bool) -> Floats:
    """The ends, and the lowest and highest point in each narrow strip, so that no peak is lost."""
    if len(rows) <= 2 * _STRIPS + 2:
        return rows
    x = np.log(rows[:, 0]) if log else rows[:, 0]
    strips = ((x - x.min()) / (np.ptp(x) or 1) * _STRIPS).astype(int)
    order = np.lexsort((rows[:, 1], strips))
    edges = np.flatnonzero(np.diff(strips[order]))
    return rows[np.unique(np.r_[0, len(rows) - 1, order[[0, -1]], order[edges], order[edges + 1]])]


class _Points:
    def __init__(self, log: bool, swept: bool) -> None:
        self._log, self._swept = log, swept
        self._parts: list[Floats] = []
        self._added = 0

    def add(self, rows: Floats) -> None:
        """Thins at fixed counts, so that the picture does not depend on how the points were batched."""
        while len(rows):
            part, rows = rows[: _HELD - self._added], rows[_HELD - self._added :]
            self._parts.append(part)
            self._added += len(part)
            if self._added == _HELD:
                self._parts, self._added = self.runs(), 0

    def runs(self) -> list[Floats]:
        """A loop that runs again with the same outer indices, as in a `while`, gives a curve for each run."""
        rows = np.vstack(self._parts)
        if self._swept:  # a list of values may be in any order
            return [_thinned(rows[np.argsort(rows[:, 0], kind="stable")], self._log)]
        steps = np.sign(np.diff(rows[:, 0]))
        restarts = np.flatnonzero(steps != (steps[:1] if steps[:1].any() else 2))[: MAX_CURVES + 1] + 1
        return [_thinned(run, self._log).copy() for run in np.split(rows, restarts)[: MAX_CURVES + 1]]


class Curves:
    """Those of one loop, table or sweep. Those of one named `quantity` share a linear axis that includes 0."""

    def __init__(self, title: str, variable: str, log: bool = False, swept: bool = False, quantity: str = "") -> None:
        self._title, self._variable, self._log, self._swept, self._quantity = title, variable, log, swept, quantity
        self._points: dict[tuple[str, Indices, int], _Points] = {}
        self.cut = False

    def add(self, label: str, indices: Indices, line: int, *columns: Value) -> None:
        if (key := (label, indices, line)) not in self._points:
            if len(self._points) == MAX_CURVES:
                self.cut = True
                return
            self._points[key] = _Points(self._log, self._swept)
        self._points[key].add(np.column_stack(columns))

    def _curves(self) -> Iterator[Curve]:
        names = [key[:2] for key in self._points]
        for (label, indices, line), points in self._points.items():
            suffix, runs = f" (line {line})" * (names.count((label, indices)) > 1), points.runs()
            for run, rows in enumerate(runs, 1):
                yield Curve(label, indices, suffix + f", run {run}" * (len(runs) > 1), rows)

    def panels(self) -> list[Panel]:
        curves = list(itertools.islice(self._curves(), MAX_CURVES + 1))
        self.cut |= len(curves) > MAX_CURVES
        if not (curves := curves[:MAX_CURVES]):
            return []
        log = self._log or (self._swept and scales.spaced_by_ratio(np.concatenate([c.rows[:, 0] for c in curves])))
        groups = [curves] if self._quantity else _by_size(curves)
        return [_CurvePanel(self._title, self._variable, log, self._quantity, group) for group in groups]


def _by_size(curves: list[Curve]) -> list[list[Curve]]:
    """The curves of one expression stay together, and join the first panel in which nothing is flattened."""
    quantities: dict[str, list[Curve]] = {}
    for curve in curves:
        quantities.setdefault(curve.label, []).append(curve)
    values = {label: np.concatenate([c.rows[:, 1:].ravel() for c in own]) for label, own in quantities.items()}
    panels: list[list[str]] = []
    for label in quantities:
        fitting = (panel for panel in panels if _share_an_axis([values[each] for each in (*panel, label)]))
        if (panel := next(fitting, None)) is None:
            panels.append(panel := [])
        panel.append(label)
    return [[curve for label in panel for curve in quantities[label]] for panel in panels]


def _share_an_axis(quantities: list[Floats]) -> bool:
    """Judged on the scale that they would get. A constant, such as a target, cannot be flattened."""
    if scales.wants_nines(quantities):
        quantities = [np.log(1 - each[each < 1]) for each in quantities]
    elif scales.wants_log_axis(quantities):
        quantities = [np.log(each[each > 0]) for each in quantities]
        if max(map(np.min, quantities)) > min(map(np.max, quantities)) + np.log(_FLAT):
            return False
    height = np.ptp(np.concatenate(quantities))
    return all(np.ptp(each) == 0 or np.ptp(each) * _FLAT >= height for each in quantities)


class _CurvePanel(NamedTuple):
    title: str
    variable: str
    log: bool
    quantity: str
    curves: list[Curve]

    def draw(self, axes: Axes) -> None:
        heights = [curve.rows[:, 1:] for curve in self.curves]
        labels = list(dict.fromkeys(curve.label for curve in self.curves))
        alone = len(labels) == 1 and not self.quantity
        quantity = self.quantity or (labels[0] if alone else _common_name(labels))
        if not self.quantity and scales.wants_complement(np.concatenate(heights)):
            heights, quantity = [1 - each for each in heights], scales.complement_label(quantity)
        lines, names = [], []
        for at, (curve, y) in enumerate(zip(self.curves, heights, strict=True)):
            x, dashes = curve.rows[:, 0], ("-", "--", "-.", ":")[at // 10]
            lines += axes.plot(x, y[:, 0], label=curve.name, marker="." * (len(x) <= _MARKED), linestyle=dashes)
            names.append(curve.name.removeprefix(f"{curve.label}, ") if alone and curve.indices else curve.name)
            if y.shape[1] > 1:
                axes.fill_between(x, y[:, 1], y[:, 2], color=lines[-1].get_color(), alpha=0.2, linewidth=0)
        scales.index_axis(axes, "x", self.variable, np.concatenate([c.rows[:, 0] for c in self.curves]), self.log)
        if self.quantity:
            axes.axhline(0, color="black", linewidth=0.8)
        else:
            scales.value_axis(axes, [each.ravel() for each in heights])
        axes.set(title=scales.wrapped(self.title, 70), ylabel=scales.wrapped(quantity, 45))
        axes.grid(alpha=0.3)
        if names != labels or not alone:
            size = "small" if len(names) < 20 else 6
            texts = [scales.wrapped(name) for name in names]
            axes.legend(lines, texts, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=size)


def _common_name(labels: list[str]) -> str:
    """The function that all of the expressions call, if each is one call."""
    functions = {label.partition("(")[0] if label.count("(") == 1 and label[-1] == ")" else "" for label in labels}
    return name if len(functions) == 1 and (name := functions.pop()).isidentifier() else "value"
