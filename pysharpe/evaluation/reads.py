"""Reading ahead every name that an expression could use, for work that evaluates it later."""

from __future__ import annotations

from typing import Any

from pysharpe.evaluation.scope import FUNCTION, MODEL, POLY, Scope
from pysharpe.syntax.mentions import mentions


def read_ahead(syntax: tuple[Any, ...], scope: Scope, clock: str, hidden: frozenset[str]) -> bool:
    """Read the names through functions and models, so that a `Memo` holds them. Says whether the clock is one."""
    seen: set[str] = set()
    pending = [(syntax, True)]
    uses_clock = False
    while pending:
        node, local = pending.pop()
        found = mentions(node)
        uses_clock |= clock in found.variables - hidden
        names = [n for n in found.variables - hidden - {clock} if not local or scope.local.get(n) is None]
        models = scope.names(MODEL) if None in found.models else found.models
        keys = [prefix + name for name in (*names, *found.calls) for prefix in ("", FUNCTION, POLY)]
        for key in {*keys, *(f"{MODEL}{name}" for name in models)} - seen - {clock}:
            seen.add(key)
            if (definition := getattr(scope.shared.get(key), "definition", None)) is not None:
                pending.append(((definition,), False))
    return uses_clock
