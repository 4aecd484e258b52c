"""SHARPE's own transcript."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from pysharpe import events
from pysharpe.errors import DeckError, DeckWarning
from pysharpe.events import Origin, Style
from pysharpe.report.document import Document
from pysharpe.values import Value

if TYPE_CHECKING:
    from pysharpe.report.studies import StudyText

RULE = "\n" + "-" * 43 + "\n\n"
_INDENT = " " * 5
_HELD = 2000  # characters
_SHORT_EXPONENT = re.compile(r"(?<=e[+-])(?=\d\d\n)")
_HEADINGS = {
    "absorbing": "conditional CDF for time of reaching this absorbing state",
    "leaving": "conditional CDF for time of leaving this node",
    "path": "conditional CDF for time of finishing by this path",
}


class TextReport(Document):
    def __init__(self, write: Callable[[str], object], exponent_digits: int = 3) -> None:
        self._write = write
        self._wide = exponent_digits == 3
        self._held = ""
        self._studies: StudyText | None = None

    def write(self, event: events.Event, origin: Origin) -> None:
        """A pass's heading and binds go out with its first result, which saves a sweep most of its writes."""
        indent = _INDENT * len(origin.indices)
        if isinstance(event, events.Pass):
            name, point = origin.indices[-1]
            self._held += f"\n{indent[5:]}{name}={point + 0.0:f}\n"
        elif isinstance(event, events.Binding):
            self._held += f"{indent}{event.name} <- {event.value + 0.0:f}\n"
        elif isinstance(event, (events.Sweep, events.Sensitivity, events.Uncertainty)):
            from pysharpe.report.studies import StudyText

            self._studies = self._studies or StudyText(lambda value, digits: self._number(value, Style(digits)))
            self._release(self._studies.text(event, origin))
        else:
            self._release(self._text(event, indent, origin.style))
        if len(self._held) > _HELD:
            self._release()

    def _release(self, text: str = "") -> None:
        text, self._held = self._held + text, ""
        self._write(text)

    def end_deck(self, warnings: list[DeckWarning], error: DeckError | None) -> None:
        self._release(self._studies.ending() if self._studies else "")
        self._studies = None

    def _text(self, event: events.Event, indent: str, style: Style) -> str:
        if isinstance(event, events.Values):
            text = ""
            for label, value in zip(event.labels, event.values, strict=True):
                text += f"{indent}{label}:   {self._number(float(value), style, True)}\n"
            return text if indent else text + RULE
        if isinstance(event, events.Text):
            return event.text + "\n"
        if isinstance(event, events.Passes):
            return self._passes(event, indent, style)
        if isinstance(event, events.Table):
            return self._table(event, style) + (RULE if event.last else "")
        if isinstance(event, events.Formula):
            lines = self._formula(event, style)
        elif isinstance(event, events.MinimalSets):
            lines = _sets(event)
        elif isinstance(event, events.Ranked):
            from pysharpe.report.rankings import ranking_lines

            lines = ranking_lines(event, lambda value: self._number(value, style, result=True))
        else:
            assert isinstance(event, events.Products)
            lines = _products(event)
        return "\n".join(lines) + "\n" + RULE

    def _number(self, value: float, style: Style, result: bool = False) -> str:
        text = f"{0.0 if result and abs(value) < style.floor else value + 0.0:.{style.digits}e}"
        return f"{text[:-2]}0{text[-2:]}" if self._wide and text[-4] == "e" else text

    def _column(self, values: Value, style: Style, result: bool = True) -> list[str]:
        shown = (np.where(result & (np.abs(values) < style.floor), 0.0, values) + 0.0).tolist()
        text = (f"%.{style.digits}e\n" * len(shown)) % tuple(shown)
        return (_SHORT_EXPONENT.sub("0", text) if self._wide else text).split()

    def _passes(self, block: events.Passes, indent: str, style: Style) -> str:
        template = f"\n{indent}{block.name}=%f\n"
        columns: list[list[str] | list[float]] = [(block.points + 0.0).tolist()]
        for event, _ in block.body:
            if isinstance(event, events.Text):
                template += event.text.replace("%", "%%") + "\n"
            elif isinstance(event, events.Binding):
                template += f"{indent}{_INDENT}{event.name} <- %f\n"
                columns.append(np.add(event.value, 0.0).tolist())
            else:
                template += "".join(f"{indent}{_INDENT}{label.replace('%', '%%')}:   %s\n" for label in event.labels)
                columns += [self._column(values, style) for values in event.values]
        return "".join([template % row for row in zip(*columns, strict=True)])

    def _table(self, table: events.Table, style: Style) -> str:
        rows = zip(self._column(table.points, style, result=False), self._column(table.values, style), strict=True)
        text = "".join(f" {point}  {value}\n" for point, value in rows).replace("e", " e")
        if not table.first:
            return text
        node = f"      node {', '.join(table.parts)}\n" if table.parts else ""
        name = "F" if table.function in ("cdf", "reward") else table.function
        return f"      system {table.model}\n{node}      {table.variable}         {name}({table.variable})\n\n{text}"

    def _formula(self, formula: events.Formula, style: Style) -> Iterator[str]:
        def number(value: float) -> str:
            return self._number(value, style, result=True)

        yield ""
        if formula.kind == "reward":
            yield f"reward cdf for chain {formula.model}:"
        elif formula.kind == "cdf":
            yield f"CDF for system {formula.model}{f' node {formula.state}' if formula.state else ''}:"
        else:
            part = "path" if formula.kind == "path" else "node"
            yield f"information about system {formula.model} {part} {formula.state}"
        if formula.kind == "transient":
            yield "transient state probability:"
        elif formula.probability is not None:
            what = "taking path" if formula.kind == "path" else "entering node"
            yield f"\nprobability of {what}: {number(formula.probability)}"
            if formula.probability == 0:
                return
            yield f"\n{_HEADINGS[formula.kind]}"
        if formula.at_zero:
            yield f"\nprobability at zero: {number(formula.at_zero)}"
        if formula.at_infinity:
            yield f"\nprobability at infinity: {number(formula.at_infinity)}"
        if formula.at_zero or formula.at_infinity:
            yield f"\ncontinuous probability: {number(formula.continuous)}"
        yield ""
        terms = self._terms(formula.terms or (events.Term(0, 0, 0),), "r" if formula.kind == "reward" else "t", style)
        for position, term in enumerate(terms):
            yield (" + " if position else "   ") + term
        if formula.mean is not None and formula.variance is not None:
            if formula.at_infinity:
                yield "\nmean and variance are conditional on finite time"
            yield f"\nmean: {number(formula.mean)}\nvariance: {number(formula.variance)}"

    def _terms(self, terms: tuple[events.Term, ...], t: str, style: Style) -> Iterator[str]:
        def signed(value: complex, both: bool = False) -> str:
            imaginary = f"{'-' if value.imag < 0 else '+'}{self._number(abs(value.imag), style)}i" if both else ""
            return f"{'' if value.real < 0 else ' '}{self._number(value.real, style)}{imaginary}"

        for a, k, b in terms:
            if style.imaginary or not b.imag:
                yield f"{signed(a, bool(b.imag))} {t}({k:3}) exp({signed(b, bool(b.imag))} {t})"
            elif b.imag > 0:  # with its conjugate
                for wave, size in (("cos", 2 * a.real), ("sin", -2 * a.imag)):
                    if size:
                        yield f"{signed(size)} {t}({k:3}) exp({signed(b)} {t}) {wave} {signed(b.imag)} {t}"


def _in_full(count: int) -> str:
    """`str` refuses an integer of over 4,300 digits."""
    from decimal import Decimal

    return str(Decimal(count))


def _sets(sets: events.MinimalSets) -> Iterator[str]:
    total = sum(count for _, count in sets.counts)
    yield f"\nminimal {sets.kind} sets for system {sets.model}: {_in_full(total)}\n"
    yield from (f"   order {order}: {_in_full(count)}" for order, count in sets.counts)
    yield f"\nthe smallest {len(sets.sets)}:\n" if len(sets.sets) < total else ""
    yield from (f"   {{{', '.join(members)}}}" for members in sets.sets)


def _products(products: events.Products) -> Iterator[str]:
    yield f"\nfailure probability of system {products.model}, where Q(x) is that x has failed and P(x) = 1 - Q(x):\n"
    terms = [" * ".join(f"{'Q' if failed else 'P'}({name})" for name, failed in p) or "1" for p in products.products]
    yield from ((" + " if position else "   ") + term for position, term in enumerate(terms or ["0"]))
