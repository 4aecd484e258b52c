"""The results of studies as rows of text, which the transcript and the report lay out."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from pysharpe import events
from pysharpe.errors import counted
from pysharpe.report.records import tidy_label
from pysharpe.report.text import RULE

Number: TypeAlias = Callable[[float, int], str]  # with so many digits after the point

_SENSITIVITY_DIGITS = 5
_MOST_DIGITS = 14  # after the point, of a sample's figure
_POINT_WIDTH = 15  # ten digits, a point and an exponent
_WIDE_VALUES = 8  # that stand side by side in a sweep; with more, each gets a row


def titled(label: str, indices: Sequence[tuple[str, float]]) -> str:
    return ", ".join([tidy_label(label), *(f"{name} = {point:.10g}" for name, point in indices)])


def _supported(value: float, error: float) -> int:
    """The digits after the point, down to the last place that is larger than the error."""
    return math.floor(math.log10(abs(value))) - math.ceil(math.log10(error)) if value and error else _MOST_DIGITS


def sweep_rows(sweep: events.Sweep, number: Number) -> tuple[list[str], Iterator[list[str]]]:
    """The headings and the rows."""

    def shown(value: float, output: events.Output) -> str:
        style = output.origin.style
        return number(value if abs(value) >= style.floor else 0.0, style.digits)

    names, titles = [axis.name for axis in sweep.axes], [titled(o.label, o.origin.indices) for o in sweep.outputs]
    cases = (
        ([f"{point:.10g}" for point in points], [*map(shown, values, sweep.outputs)])
        for points, values in zip(sweep.points.tolist(), sweep.values.tolist(), strict=True)
    )
    if len(titles) <= _WIDE_VALUES:
        return [*names, *titles], ([*points, *values] for points, values in cases)
    rows = ([*points, value, title] for points, values in cases for value, title in zip(values, titles, strict=True))
    return [*names, "value", "of"], rows


def sensitivity_rows(found: events.Sensitivity, number: Number) -> tuple[list[list[str]], list[str]]:
    """The table with its headings, and the remarks under it."""
    rows = [["parameter", "value", "derivative", "elasticity"]]
    for name, value, derivative, elasticity, error in found.effects:
        if derivative and error is not None:
            digits = max(min(int(math.log10(abs(derivative) / error)) - 1 if error else 99, _SENSITIVITY_DIGITS), 0)
            share = "none" if elasticity is None else number(elasticity, digits)
            rows.append([name, f"{value:.10g}", number(derivative, digits), share])
    without = [effect.parameter for effect in found.effects if effect.derivative is None]
    slight = [effect.parameter for effect in found.effects if effect.derivative == 0 and effect.error]
    idle = sum(effect.derivative == 0 and not effect.error for effect in found.effects)
    remarks = [f"no derivative: {', '.join(without)}"] * bool(without)
    remarks += [f"derivative 0, or too slight to measure: {', '.join(slight)}"] * bool(slight)
    remarks += [f"no effect: {counted(idle, 'parameter')}"] * bool(idle)
    return rows if len(rows) > 1 else [], remarks if found.effects else ["the deck has no parameter"]


def uncertainty_rows(found: events.Uncertainty, number: Number, style: events.Style) -> list[list[str]]:
    """Each figure has the digits that its standard error supports, or the deck's if all samples agree."""

    def shown(figure: events.Statistic) -> str:
        return number(figure.value, max(min(_supported(*figure), _MOST_DIGITS), 0) if figure.error else style.digits)

    quantiles = [[f"{100 * float(level):g}% quantile", shown(figure)] for level, figure in found.quantiles.items()]
    error = ["its standard error", number(found.mean.error, 0)]
    return [["mean", shown(found.mean)], error, ["standard deviation", shown(found.deviation)], *quantiles]


def aligned(rows: Sequence[Sequence[str]], widths: Sequence[int] = ()) -> str:
    """Columns of text. Room is left for a minus sign, so that digits line up."""
    widths = widths or [max(len(cell.removeprefix("-")) for cell in column) for column in zip(*rows, strict=True)]
    padded = (
        [(cell if cell[:1] == "-" else f" {cell}").ljust(width + 1) for cell, width in zip(row, widths, strict=True)]
        for row in rows
    )
    return "".join("  ".join(row).rstrip() + "\n" for row in padded)


def _wrapped(remark: str) -> str:
    return textwrap.fill(remark, 100, initial_indent=" ", subsequent_indent="   ", break_on_hyphens=False) + "\n"


class StudyText:
    """The transcript of one deck's study. A sweep's table runs on through many events."""

    def __init__(self, number: Number) -> None:
        self._number = number
        self._headings: list[str] = []

    def text(self, event: events.Study, origin: events.Origin) -> str:
        if isinstance(event, events.Sweep):
            return self._sweep(event)
        title = titled(event.label, origin.indices)
        if isinstance(event, events.Uncertainty):
            table = aligned(uncertainty_rows(event, self._number, origin.style))
            return f" {title}, over {event.samples:,} samples:\n\n{table}{RULE}"
        rows, remarks = sensitivity_rows(event, self._number)
        parts = [f" {title}:   {self._number(event.value, origin.style.digits)}\n", aligned(rows)]
        return "\n".join(filter(None, [*parts, "".join(map(_wrapped, remarks))])) + RULE

    def _sweep(self, sweep: events.Sweep) -> str:
        headings, rows = sweep_rows(sweep, self._number)
        digits = max(output.origin.style.digits for output in sweep.outputs)
        widths = [
            _POINT_WIDTH if at < len(sweep.axes) else len(self._number(1.0, digits)) for at in range(len(headings))
        ]
        widths = [max(width, len(heading)) for width, heading in zip(widths, headings, strict=True)]
        head = "" if headings == self._headings else self.ending() + aligned([headings], widths)
        self._headings = headings
        return head + aligned(list(rows), widths)

    def ending(self) -> str:
        return RULE if self._headings else ""
