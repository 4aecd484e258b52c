"""Pictures of loops, tables and studies. This file sorts a run's events into panels."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from pysharpe import events
from pysharpe.report.document import Document
from pysharpe.report.plots import canvas
from pysharpe.report.plots.canvas import Panel
from pysharpe.report.plots.curves import MAX_CURVES, Curves
from pysharpe.report.plots.studies import Sensitivities, Uncertainties
from pysharpe.report.plots.sweeps import HeatMap, Slice, slices
from pysharpe.report.records import tidy_label
from pysharpe.report.studies import titled
from pysharpe.values import Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 24
_LARGEST = 1e250  # Matplotlib overflows in placing the ticks
_TOO_MANY = f"the plot shows only the first {MAX_PANELS} panels"

_Source = Curves | HeatMap | Sensitivities | Uncertainties
S = TypeVar("S", bound=_Source)


def _file_name(origin: events.Origin) -> str:
    return origin.file.replace("\\", "/").rpartition("/")[2]


def figure_of(panels: Sequence[Panel]) -> Figure:
    columns = 1 if len(panels) < 3 else 2
    rows = math.ceil(len(panels) / columns)
    with canvas.drawing(rows, columns) as figure:
        for at, panel in enumerate(panels, 1):
            panel.draw(figure.add_subplot(rows, columns, at))
    return figure


class Plot(Document):
    def __init__(self) -> None:
        self._sources: dict[Hashable, _Source] = {}
        self._loops: dict[int, events.Origin] = {}  # the running loop at each depth
        self._table: Hashable = ()
        self._deck = self._cases = 0

    def begin_deck(self, file: str) -> None:
        self._deck, self._cases = self._deck + 1, 0

    def write(self, event: events.Event, origin: events.Origin) -> None:
        if isinstance(event, events.Pass):
            self._loops[len(origin.indices)] = origin
        elif isinstance(event, events.Passes):
            for inner, source in event.body:
                if isinstance(inner, events.Values):
                    self._add(origin[:2], origin, event.name, event.points, inner, source)
        elif isinstance(event, events.Values) and origin.indices:
            loop = self._loops[len(origin.indices)]
            self._add(loop[:2], loop, *origin.indices[-1], event, origin._replace(indices=origin.indices[:-1]))
        elif isinstance(event, events.Table):
            if event.first:  # tables of one function over the same times are there to be compared
                self._table = (origin.file, event.function, event.points.tobytes())
            values = events.Values((event.label,), (event.values,))
            self._add(self._table, origin, event.variable, event.points, values, origin)
        elif isinstance(event, events.Sweep):
            for part in slices(event, self._cases):
                self._add_slice(f"Sweep of {', '.join(axis.name for axis in event.axes)}", part)
            self._cases += len(event.points)
        elif isinstance(event, events.Sensitivity):
            key = ("sensitivity", event.label, *origin[:2], origin.indices[:-1])
            if charts := self._source(key, Sensitivities, *(each.elasticity or 0 for each in event.effects)):
                charts.add(event, origin.indices)
        elif isinstance(event, events.Uncertainty):
            spread = ("uncertainty", event.label, *origin[:2], len(origin.indices))
            if bands := self._source(spread, Uncertainties, event.histogram.edges):
                bands.add(event, origin.indices)

    def _source(self, key: Hashable, make: Callable[[], S], *values: Value) -> S | None:
        """What gathers these values, or None if they are left out."""
        if any(np.abs(each).max() > _LARGEST for each in values):
            self.left_out = f"the plot leaves out values beyond {_LARGEST:g}"
            return None
        if (key := (self._deck, key)) not in self._sources:
            if len(self._sources) == MAX_PANELS:
                self.left_out = _TOO_MANY
                return None
            self._sources[key] = make()
        return cast(S, self._sources[key])

    def _add(
        self, key: Hashable, head: events.Origin, variable: str, x: Value, values: events.Values, origin: events.Origin
    ) -> None:
        if curves := self._source(
            key, lambda: Curves(f"{_file_name(head)}, line {head.line}", variable), x, *values.values
        ):
            for label, y in zip(values.labels, values.values, strict=True):
                curves.add(tidy_label(label), origin.indices, origin.line, x, y)

    def _add_slice(self, title: str, part: Slice) -> None:
        label, origin, axes, fixed, rows = part
        if len(axes) == 2:
            key = ("map", label, *origin[:2], fixed)
            if heat_map := self._source(key, lambda: HeatMap(titled(label, fixed), label, axes), rows):
                heat_map.parts.append(rows)
            return
        name, _, log = axes[0]
        if curves := self._source(("sweep", name), lambda: Curves(title, name, log, swept=True), rows):
            curves.add(label, fixed, origin.line, rows)

    @property
    def empty(self) -> bool:
        return not self._sources

    def panels(self) -> list[Panel]:
        found = []
        for source in self._sources.values():
            found += source.panels()
            curves = source.curves if isinstance(source, (Sensitivities, Uncertainties)) else source
            if isinstance(curves, Curves) and curves.cut:
                self.left_out = f"the plot shows only the first {MAX_CURVES} curves of a loop or sweep"
        if len(found) > MAX_PANELS:
            self.left_out = _TOO_MANY
        return found[:MAX_PANELS]

    def figure(self) -> Figure:
        """All panels. There must be one."""
        return figure_of(self.panels())

    def picture(self, file_format: str) -> bytes:
        data, left_out = canvas.render(self.figure(), file_format)
        self.left_out = left_out or self.left_out
        return data
