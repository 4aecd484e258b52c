"""The scale, ticks and label of an axis, chosen from the values on it."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Literal

import numpy as np

from pysharpe.values import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_LOG_RANGE = 200  # below 1/200 of the top, a curve lies within about two pixels of the axis
_NINES_RANGE = 20  # of the complements; from here on the axis has two or more whole nines to mark
_MANY_NINES = 1e-6  # nearer to 1 than this, the reader would have to count the nines of each tick
_ROUNDING = 1e-15  # a few units in the last place of 1
_SHOWN_SHARE = 0.75  # of the points, which a log axis must be able to show


def wrapped(text: str, width: int = 40) -> str:
    return textwrap.fill(text if len(text) < 160 else f"{text[:100]} ... {text[-50:]}", width)


def wants_log_axis(curves: list[Floats], ratio: float = _LOG_RANGE) -> bool:
    """Whether a linear axis would flatten a whole curve, or a good part of one. Zeros cannot be shown."""
    values = np.concatenate(curves)
    if values.min() < 0 or np.count_nonzero(values) < _SHOWN_SHARE * len(values) or not all(map(np.any, curves)):
        return False
    return any(np.quantile(curve[curve > 0], 0.1, method="lower") < values.max() / ratio for curve in curves)


def near_one(values: Floats) -> bool:
    return bool(0.9 <= values.min() < 1 - _ROUNDING and values.max() <= 1)


def wants_complement(values: Floats) -> bool:
    return near_one(values) and bool(1 - values.min() < _MANY_NINES)


def complement_label(label: str) -> str:
    return f"1 \N{MINUS SIGN} ({label})"


def wants_nines(curves: list[Floats]) -> bool:
    return near_one(np.concatenate(curves)) and wants_log_axis([1 - curve for curve in curves], _NINES_RANGE)


def spaced_by_ratio(points: Floats) -> bool:
    """Whether points such as 1, 2, 5, 10, 20, 50 lie more evenly on a log axis."""
    points = np.unique(points)
    if len(points) < 3 or points[0] <= 0 or points[-1] < 10 * points[0]:
        return False
    steps, ratios = np.diff(points), np.diff(np.log(points))
    return bool(2 * ratios.max() / ratios.sum() < steps.max() / steps.sum() or np.allclose(ratios, ratios[0]))


def log_ticks(axis: Axis, values: Floats) -> None:
    """Matplotlib's own labels are markup, which our style turns off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

    decades = np.ptp(np.log10(values[values > 0]))
    if decades < 2:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades > 0.7 else MaxNLocator(5))
    plain = values[values > 0].min() >= 1e-3 and values.max() < 1e5
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.10g}" if plain else _scientific(value)))
    axis.set_minor_formatter(NullFormatter())


def _scientific(value: float) -> str:
    digits, _, exponent = f"{value:.9e}".partition("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(exponent)}"


def index_axis(axes: Axes, which: Literal["x", "y"], name: str, points: Floats, log: bool) -> None:
    """The axis of a loop's index or of a swept parameter."""
    from matplotlib.ticker import MaxNLocator

    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(wrapped(name))
    if log:
        axes.set(**{f"{which}scale": "log"})
        log_ticks(axis, points)
        return
    axes.ticklabel_format(axis=which, useOffset=False, scilimits=(-3, 6))
    if not (points % 1).any():
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def value_axis(axes: Axes, curves: list[Floats]) -> None:
    from matplotlib.ticker import NullFormatter

    values = np.concatenate(curves)
    if wants_nines(curves):
        axes.set_yscale("logit", nonpositive="mask")
        gaps = 1 - values[values < 1]
        nines = range(max(math.floor(-math.log10(gaps.max())), 1), min(math.ceil(-math.log10(gaps.min())), 15) + 1)
        axes.set_yticks([1 - 10.0**-count for count in nines], [f"0.{'9' * count}" for count in nines])
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif wants_log_axis(curves):
        axes.set_yscale("log", nonpositive="mask")
        log_ticks(axes.yaxis, values)
    else:
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 6))
