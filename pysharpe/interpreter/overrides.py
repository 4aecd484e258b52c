"""Values that come from outside the deck."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from pysharpe.errors import Fault, Place, suggestion
from pysharpe.events import Monitor
from pysharpe.syntax import tree
from pysharpe.syntax.mentions import mentions
from pysharpe.syntax.parser import parse_expression
from pysharpe.syntax.source import Line


def parse_overrides(
    deck: tree.ParsedDeck,
    given: Mapping[str, float | str],
    asked: tuple[tree.Expression, ...] | None,
    monitor: Monitor,
) -> dict[str, tree.Expression]:
    """Each name must be of use to the deck or to what is `asked` of it, unless that is still to come."""
    parsed = {name: _expression(name, value, deck, monitor) for name, value in given.items()}
    if asked is not None:
        require_used(parsed, deck, (*parsed.values(), *asked))
    return parsed


def require_used(names: Iterable[str], deck: tree.ParsedDeck, expressions: tuple[tree.Expression, ...]) -> None:
    """A name that neither the deck nor the expressions read could change nothing, so it is likely a slip."""
    used: set[str] = set()
    for name in names:
        for syntax in (expressions, deck.statements):
            if name not in used:
                found = mentions(syntax)
                used |= found.variables | found.calls
        if name not in used:
            cause = f"cannot set '{name}': the deck never uses such a variable"
            raise deck.fault or Fault(cause, Place(deck.file), hint=suggestion(name, used))


def _expression(name: str, value: float | str, deck: tree.ParsedDeck, monitor: Monitor) -> tree.Expression:
    source = f"<value of {name}>"
    if isinstance(value, str):
        expression = parse_expression(value, source, deck.functions, monitor.warning)
        if name in mentions((expression,)).variables:
            raise Fault(f"this replaces the deck's value of '{name}', so it cannot use it", expression.place())
        return expression
    try:
        number = float(value)
    except (TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise Fault(f"{value!r:.40} is neither a finite number nor an expression", Place(source))
    return tree.Expression(tree.Number(0, number), Line(source, 1, str(number)))
