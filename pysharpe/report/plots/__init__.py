"""Pictures of loops and tables: a panel for each, with a curve for each expression and outer index."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from pysharpe import events
from pysharpe.report.document import Document
from pysharpe.report.plots import canvas
from pysharpe.report.plots.curves import MAX_CURVES, Panel, draw
from pysharpe.report.records import tidy_label
from pysharpe.values import Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 24
_LARGEST = 1e250  # Matplotlib overflows in placing the ticks


class Plot(Document):
    def __init__(self) -> None:
        self.panels: dict[tuple[Any, ...], Panel] = {}
        self._loops: dict[int, events.Origin] = {}  # the running loop at each depth
        self._table: tuple[Any, ...] = ()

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
            self._add(
                self._table,
                origin,
                event.variable,
                event.points,
                events.Values((event.label,), (event.values,)),
                origin,
            )

    def _add(
        self,
        key: tuple[Any, ...],
        head: events.Origin,
        variable: str,
        x: Value,
        values: events.Values,
        origin: events.Origin,
    ) -> None:
        if key not in self.panels and len(self.panels) == MAX_PANELS:
            self.left_out = f"the plot shows only the first {MAX_PANELS} loops and tables"
            return
        if max(np.abs(each).max() for each in (x, *values.values)) > _LARGEST:
            self.left_out = f"the plot leaves out values beyond {_LARGEST:g}"
            return
        name = head.file.replace("\\", "/").rpartition("/")[2]
        curves = self.panels.setdefault(key, Panel(f"{name}, line {head.line}", variable, defaultdict(list))).curves
        for label, y in zip(values.labels, values.values, strict=True):
            curve = (
                ", ".join([tidy_label(label), *(f"{index} = {point:.10g}" for index, point in origin.indices)]),
                origin.line,
            )
            if curve in curves or len(curves) < MAX_CURVES:
                curves[curve].append((x, y))
            else:
                self.left_out = f"the plot shows only the first {MAX_CURVES} curves of a loop"

    @property
    def empty(self) -> bool:
        return not self.panels

    def figure(self) -> Figure:
        """All panels. There must be one."""
        columns = 1 if len(self.panels) < 3 else 2
        rows = math.ceil(len(self.panels) / columns)
        with canvas.drawing(rows, columns) as figure:
            for at, panel in enumerate(self.panels.values(), 1):
                draw(figure.add_subplot(rows, columns, at), panel)
        return figure

    def picture(self, file_format: str) -> bytes:
        data, left_out = canvas.render(self.figure(), file_format)
        self.left_out = left_out or self.left_out
        return data
