"""Expressions that SHARPE groups otherwise than mathematics does."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from pysharpe.syntax import tree

_ORDERINGS = ("<", "<=", ">", ">=")
_MAY_MISLEAD = re.compile(r"(?s)[-^].*\^|[<>].*[<>]")


def misleading(parsed: Any, text: str) -> Iterator[tuple[int, str]]:
    """The offset and the warning for each such expression in what was parsed from a text."""
    pending = [parsed] if ("^" in text or "<" in text or ">" in text) and _MAY_MISLEAD.search(text) else []
    while pending:
        node = pending.pop()
        if isinstance(node, tree.Operations):
            yield from _of_operations(node, text)
        children = node if isinstance(node, (tuple, list)) else getattr(node, "children", ())
        pending += [child for child in children if not isinstance(child, (str, int, float))]


def _of_operations(node: tree.Operations, text: str) -> Iterator[tuple[int, str]]:
    (operator, at, operand), *later = node.steps
    if operator == "^":
        odd = isinstance(operand, tree.Number) and operand.value % 2 == 1
        negated = isinstance(node.first, tree.Unary) and node.first.operator == "-"
        # Brackets leave no node, but one that closes after the minus sign shows in the text.
        if negated and not odd and text.count("(", node.at, at) == text.count(")", node.at, at):
            yield node.at, "the minus binds first, so -x^y is (-x)^y; write -(x^y), or (-x)^y if that is meant"
        if later:
            yield (
                later[0][1],
                "powers go from the left, so x^y^z is (x^y)^z; write x^(y^z), or (x^y)^z if that is meant",
            )
    elif operator in _ORDERINGS and later and later[0][0] in _ORDERINGS:
        yield later[0][1], "a < x gives 1 or 0, and that is what is compared next; write a < x and x < b"
