"""What a piece of syntax could use or change, through the functions, vars and models that it names."""

from __future__ import annotations

from typing import Any

from pysharpe.evaluation.scope import FUNCTION, MODEL, POLY, Scope
from pysharpe.syntax.mentions import Mentions, mentions


def reach(syntax: tuple[Any, ...], scope: Scope, unread: frozenset[str] = frozenset()) -> Mentions:
    """Looks up every name on the way but the `unread`, so that a `Memo` holds them even for work that comes later."""
    whole = mentions(())
    seen = set(unread)
    pending = [(syntax, True)]
    while pending:
        node, local = pending.pop()
        found = mentions(node)
        for names, more in zip(whole, found, strict=True):
            names.update(more)
        variables = [name for name in found.variables - unread if not local or scope.local.get(name) is None]
        keys = {prefix + name for name in (*variables, *found.calls) for prefix in ("", FUNCTION, POLY)}
        keys |= {MODEL + name for name in (scope.names(MODEL) if "" in found.models else found.models)}
        for key in keys - seen:
            seen.add(key)
            if (definition := getattr(scope.shared.get(key), "definition", None)) is not None:
                pending.append(((definition,), False))
    return whole
