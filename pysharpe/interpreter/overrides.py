"""Values that come from outside the deck."""

from __future__ import annotations

import math
from collections.abc import Mapping

from pysharpe.errors import Fault, Place, suggestion
from pysharpe.syntax import tree
from pysharpe.syntax.mentions import mentions
from pysharpe.syntax.parser import parse_expression
from pysharpe.syntax.source import Line


def parse_overrides(
    deck: tree.ParsedDeck, given: Mapping[str, float | str], strict: bool
) -> dict[str, tree.Expression]:
    """If `strict`, a name that neither the deck nor another override uses is an error: it could change nothing."""
    parsed = {name: _expression(name, value, deck) for name, value in given.items()}
    if parsed and strict:
        used = mentions(deck.statements).variables
        for name, expression in parsed.items():
            used |= mentions((expression,)).variables - {name}
        for name in (name for name in parsed if name not in used):
            cause = f"cannot set '{name}': the deck has no such variable"
            raise deck.fault or Fault(cause, Place(deck.file), hint=suggestion(name, used))
    return parsed


def _expression(name: str, value: float | str, deck: tree.ParsedDeck) -> tree.Expression:
    source = f"<value of {name}>"
    if isinstance(value, str):
        return parse_expression(value, source, deck.functions)
    if not math.isfinite(value):
        raise Fault(f"{value} is not a finite number", Place(source))
    return tree.Expression(tree.Number(0, float(value)), Line(source, 1, str(value)))
