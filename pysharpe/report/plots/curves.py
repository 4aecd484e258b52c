"""Panels of curves."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pysharpe.values import Floats, Value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_CURVES = 40  # in a panel
_LOG_RANGE = 200


class Panel(NamedTuple):
    title: str
    variable: str
    curves: dict[tuple[str, int], list[tuple[Value, Value]]]  # by label and line


def wants_log_axis(curves: list[Floats]) -> bool:
    """Whether a linear axis would flatten a whole curve, or a good part of one. Zeros cannot be shown."""
    values = np.concatenate(curves)
    if values.min() < 0 or np.count_nonzero(values) < 0.75 * len(values) or not all(curve.any() for curve in curves):
        return False
    return any(np.quantile(curve[curve > 0], 0.1, method="lower") < values.max() / _LOG_RANGE for curve in curves)


def _curves(panel: Panel) -> Iterator[tuple[str, Floats, Floats]]:
    """A loop that runs again with the same outer indices, as in a `while`, gives a curve for each run."""
    names = [name for name, _ in panel.curves]
    for (name, line), parts in panel.curves.items():
        x, y = (np.hstack(column) for column in zip(*parts, strict=True))
        steps = np.sign(np.diff(x))
        restarts = np.flatnonzero(steps != (steps[:1] if steps[:1].any() else 2)) + 1
        name += f" (line {line})" if names.count(name) > 1 else ""
        for run, (xs, ys) in enumerate(zip(np.split(x, restarts), np.split(y, restarts), strict=True), 1):
            yield f"{name}, run {run}" if len(restarts) else name, xs, ys


def draw(axes: Axes, panel: Panel) -> None:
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
