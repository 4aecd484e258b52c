"""Pictures of loops and tables: a panel for each, with a curve for each expression and outer index."""

from __future__ import annotations

import contextlib
import io
import itertools
import math
import os
import sys
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pysharpe import events
from pysharpe.report.document import Document
from pysharpe.report.records import tidy_label
from pysharpe.values import Floats, Value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf")
MAX_PANELS = 24
MAX_CURVES = 40  # in a panel
_LARGEST = 1e250  # Matplotlib overflows in placing the ticks
_LOG_RANGE = 200


class _Panel(NamedTuple):
    title: str
    variable: str
    curves: dict[tuple[str, int], list[tuple[Value, Value]]]  # by label and line


class Plot(Document):
    def __init__(self) -> None:
        self.panels: dict[tuple[Any, ...], _Panel] = {}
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
        curves = self.panels.setdefault(key, _Panel(f"{name}, line {head.line}", variable, defaultdict(list))).curves
        for label, y in zip(values.labels, values.values, strict=True):
            curve = (
                ", ".join([tidy_label(label), *(f"{index} = {point:.10g}" for index, point in origin.indices)]),
                origin.line,
            )
            if curve in curves or len(curves) < MAX_CURVES:
                curves[curve].append((x, y))
            else:
                self.left_out = f"the plot shows only the first {MAX_CURVES} curves of a loop"

    def picture(self, file_format: str) -> bytes:
        _import_unconfigured()
        import matplotlib
        from matplotlib.figure import Figure

        # A deck's text is never markup, and the same deck gives the same file.
        style = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "svg.hashsalt": "pysharpe"}
        defaults = {key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key != "backend"}
        columns = 1 if len(self.panels) < 3 else 2
        rows = math.ceil(len(self.panels) / columns)
        with matplotlib.rc_context(defaults | style), warnings.catch_warnings(record=True) as caught:  # type: ignore[arg-type]
            warnings.simplefilter("always")
            figure = Figure(figsize=(8.5 * columns, 4.6 * rows), dpi=110, layout="constrained")
            for at, panel in enumerate(self.panels.values(), 1):
                _draw(figure.add_subplot(rows, columns, at), panel)
            metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_format)
            figure.savefig(data := io.BytesIO(), format=file_format, metadata=metadata)
        if file_format != "svg" and any("Glyph" in str(warning.message) for warning in caught):
            self.left_out = "the plot's font lacks some characters of the labels; an .svg keeps them"
        return data.getvalue()


def _import_unconfigured() -> None:
    """Matplotlib reads the user's settings as it is imported, and fails on a backend or a file that it cannot use."""
    from importlib.util import find_spec

    if "matplotlib" in sys.modules or not (spec := find_spec("matplotlib")) or not spec.origin:
        return
    own_settings = os.path.join(os.path.dirname(spec.origin), "mpl-data")
    hidden = {name: os.environ.pop(name) for name in ("MPLBACKEND", "MATPLOTLIBRC") if name in os.environ}
    os.environ["MATPLOTLIBRC"] = own_settings
    try:
        # A file in the working folder comes before that variable.
        in_the_way = os.path.exists("matplotlibrc") and os.path.isdir(own_settings)
        with contextlib.chdir(own_settings) if in_the_way else contextlib.nullcontext():
            import matplotlib  # noqa: F401
    finally:
        del os.environ["MATPLOTLIBRC"]
        os.environ.update(hidden)


def wants_log_axis(curves: list[Floats]) -> bool:
    """Whether a linear axis would flatten a whole curve, or a good part of one. Zeros cannot be shown."""
    values = np.concatenate(curves)
    if values.min() < 0 or np.count_nonzero(values) < 0.75 * len(values) or not all(curve.any() for curve in curves):
        return False
    return any(np.quantile(curve[curve > 0], 0.1, method="lower") < values.max() / _LOG_RANGE for curve in curves)


def _curves(panel: _Panel) -> Iterator[tuple[str, Floats, Floats]]:
    """A loop that runs again with the same outer indices, as in a `while`, gives a curve for each run."""
    names = [name for name, _ in panel.curves]
    for (name, line), parts in panel.curves.items():
        x, y = (np.hstack(column) for column in zip(*parts, strict=True))
        steps = np.sign(np.diff(x))
        restarts = np.flatnonzero(steps != (steps[:1] if steps[:1].any() else 2)) + 1
        name += f" (line {line})" if names.count(name) > 1 else ""
        for run, (xs, ys) in enumerate(zip(np.split(x, restarts), np.split(y, restarts), strict=True), 1):
            yield f"{name}, run {run}" if len(restarts) else name, xs, ys


def _draw(axes: Axes, panel: _Panel) -> None:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    curves = list(itertools.islice(_curves(panel), MAX_CURVES))
    for at, (name, x, y) in enumerate(curves):
        label = textwrap.fill(name if len(name) < 160 else f"{name[:100]} ... {name[-50:]}", 40)
        axes.plot(x, y, label=label, marker="." if len(x) <= 30 else "", linestyle=("-", "--", "-.", ":")[at // 10])
    if wants_log_axis([y for _, _, y in curves]):
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(title=panel.title, xlabel=panel.variable)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small" if len(curves) < 20 else 6)
