"""Pictures of sensitivity and uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pysharpe import events
from pysharpe.report.plots import scales
from pysharpe.report.plots.canvas import Panel
from pysharpe.report.plots.curves import Curves, Indices
from pysharpe.report.records import tidy_label
from pysharpe.report.studies import titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS = 20  # whose names fit beside a panel
_FEW_CHARTS = 4  # for one expression; more are easier to read as curves


class _Bars(NamedTuple):
    title: str
    effects: tuple[events.Effect, ...]

    def draw(self, axes: Axes) -> None:
        ranked = [(effect.parameter, effect.elasticity) for effect in self.effects if effect.elasticity]
        shown = ranked[:_BARS]
        sizes = [size for _, size in shown]
        bars = axes.barh(range(len(shown)), sizes, color=["C0" if size > 0 else "C1" for size in sizes])
        axes.bar_label(bars, [f"{size:.3g}" for size in sizes], padding=3, fontsize="small")
        axes.set_yticks(range(len(shown)), [scales.wrapped(name) for name, _ in shown])
        if shown:
            axes.axvline(0, color="black", linewidth=0.8)
        else:
            axes.text(0.5, 0.5, "no parameter has an elasticity other than 0", ha="center", transform=axes.transAxes)
        axes.use_sticky_edges = False
        axes.margins(x=0.15)
        axes.invert_yaxis()
        axes.set(
            title=scales.wrapped(f"Sensitivity of {self.title}", 70),
            xlabel="elasticity: % change in the result for 1% in the parameter",
            ylabel="parameter" + f" (the first {_BARS} of {len(ranked):,})" * (len(ranked) > _BARS),
        )


class Sensitivities:
    """Of one expression: a ranked bar chart at each point, or along a long loop the elasticities and the last chart."""

    def __init__(self) -> None:
        self._charts: list[Panel] = []
        self._count = 0
        self.curves: Curves | None = None

    def add(self, found: events.Sensitivity, indices: Indices) -> None:
        self._count += 1
        self._charts = [*self._charts[1 - _FEW_CHARTS :], _Bars(titled(found.label, indices), found.effects)]
        if indices:
            title = f"Sensitivity of {titled(found.label, indices[:-1])}"
            self.curves = self.curves or Curves(title, indices[-1][0], swept=True, quantity="elasticity")
            for effect in found.effects:
                if effect.elasticity:
                    self.curves.add(effect.parameter, (), 0, indices[-1][1], effect.elasticity)

    def panels(self) -> list[Panel]:
        if self.curves and self._count > _FEW_CHARTS:
            return [*self.curves.panels(), self._charts[-1]]
        return self._charts


class _Histogram(NamedTuple):
    title: str
    found: events.Uncertainty

    def draw(self, axes: Axes) -> None:
        (edges, counts, log), label = self.found.histogram, tidy_label(self.found.label)
        marks = np.array([self.found.mean.value, *(self.found.quantiles[at].value for at in ("0.5", "0.05", "0.95"))])
        if scales.wants_complement(edges):
            edges, marks, label = 1 - edges, 1 - marks, scales.complement_label(label)
        axes.stairs(counts, edges, fill=True, alpha=0.6)
        axes.axvline(marks[0], color="C3", label="mean")
        axes.axvline(marks[1], color="black", label="median")
        axes.axvline(marks[2], color="black", linestyle="--", label="5% and 95%")
        axes.axvline(marks[3], color="black", linestyle="--")
        if log and edges.min() > 0:
            axes.set_xscale("log")
            scales.log_ticks(axes.xaxis, edges)
        else:
            axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 6))
            axes.locator_params(axis="x", nbins=6)
        title = f"{self.title}, over {self.found.samples:,} samples"
        axes.set(title=scales.wrapped(title, 70), xlabel=scales.wrapped(label, 70), ylabel="samples")
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")


class Uncertainties:
    """Of one expression: a histogram, or a band along the innermost loop or sweep that has several points."""

    def __init__(self) -> None:
        self._first: Panel | None = None
        self._start: Indices = ()
        self._along: dict[int, Curves] = {}  # by the position of an index; only one is drawn
        self._moving = -1

    @property
    def curves(self) -> Curves | None:
        return self._along.get(self._moving)

    def add(self, found: events.Uncertainty, indices: Indices) -> None:
        if self._first is None:
            self._first, self._start = _Histogram(titled(found.label, indices), found), indices
            title = f"Median, and 5% to 95%, of {found.samples:,} samples"
            self._along = {at: Curves(title, name, swept=True) for at, (name, _) in enumerate(indices)}
        band = [found.quantiles[level].value for level in ("0.5", "0.05", "0.95")]
        for at, (index, start) in enumerate(zip(indices, self._start, strict=True)):
            self._moving = max(self._moving, at if index != start else -1)
            self._along[at].add(tidy_label(found.label), indices[:at] + indices[at + 1 :], 0, index[1], *band)

    def panels(self) -> list[Panel]:
        return self.curves.panels() if self.curves else [self._first] if self._first else []
