"""The failures so far, and each fitted model's mean."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.fitting.estimate import Fit
from pysharpe.fitting.failures import Failures
from pysharpe.fitting.models import MODELS
from pysharpe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REACH = 1.5  # lengths of the test, so that the models' predictions show
_POINTS = 300
_MOST_MARKERS = 100  # more would merge into a thick line
_STYLES = ("-", "--", "-.")  # curves often lie on one another


def _label(text: str) -> str:
    return textwrap.fill("".join(c if c.isprintable() else " " for c in text[:120]), 60)


def figure_of(data: Failures, fits: list[Fit]) -> Figure:
    end, times = float(data.end), np.array([0, *data.times], float)
    totals = np.cumsum([0, *(data.counts or [1] * len(data.times))])
    grid = np.linspace(0, _REACH * end, _POINTS)
    with canvas.drawing() as figure:
        from matplotlib.ticker import MaxNLocator

        axes = figure.add_subplot()
        if data.counts:  # nothing is known of the time inside an interval
            size = 5 if len(times) <= _MOST_MARKERS else 2
            axes.plot(times[1:], totals[1:], "o", color="black", markersize=size, label="failures seen", zorder=3)
        else:
            axes.step([*times, end], [*totals, data.total], "k", where="post", label="failures seen", zorder=3)
        for rank, fit in enumerate(fits):
            if fit.expected is None:
                axes.plot([], [], " ", label=f"{fit.model}: no fit")
                continue
            style = {"color": f"C{list(MODELS).index(fit.model)}", "linestyle": _STYLES[rank % len(_STYLES)]}
            axes.plot(grid, list(map(fit.expected, grid.tolist())), label=f"{fit.model}, AIC {fit.aic:.2f}", **style)  # type: ignore[arg-type]
        axes.axvline(end, color="grey", linestyle=":", label="end of testing")
        name = data.file.replace("\\", "/").rpartition("/")[2]
        variable = f"time (sum of {data.heading})" if data.kind == "gaps" and data.heading else data.heading or "time"
        axes.set(title=_label(name), xlabel=_label(variable), ylabel="cumulative failures")
        axes.set(xlim=(0, grid[-1]), ylim=(0, min(axes.get_ylim()[1], 3 * data.total)))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return figure
