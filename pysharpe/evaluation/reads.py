"""Look-ahead: what a piece of syntax could use or change, through the functions, vars and models that it names."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pysharpe.evaluation.scope import FUNCTION, LAST_MODEL, MARKING, MODEL, POLY, Scope
from pysharpe.syntax.mentions import Mentions, mentions
from pysharpe.syntax.vocabulary import BOUNDARY_SIDE


def reach(syntax: tuple[Any, ...], scope: Scope, unread: frozenset[str] = frozenset()) -> Mentions:
    """Looks up every name on the way but the `unread`, so that a `Memo` holds them even for work that comes later."""
    whole = mentions(())
    seen: set[int] = set()
    pending, callee_scope = [(syntax, scope)], scope.called({})
    while pending:
        node, where = pending.pop()
        found = mentions(node, lambda name: scope.callee(name) is not None)
        if BOUNDARY_SIDE in found.variables:  # a phased mission reads its trees' parameters by name
            for name in list(scope.names(MODEL)) if "" in found.models else found.models:
                found.variables.update(getattr(scope.shared.get(MODEL + name), "parameters", ()))
        for names, more in zip(whole, found, strict=True):
            names.update(more)  # type: ignore[attr-defined]
        for meaning in _meanings(found, where, unread):
            if (definition := getattr(meaning, "definition", None)) is not None and id(definition) not in seen:
                seen.add(id(definition))
                pending.append(((definition,), callee_scope))
    return whole


def _meanings(found: Mentions, scope: Scope, unread: frozenset[str]) -> Iterator[Any]:
    calls, models = found.calls, found.models
    if "" in calls:
        calls = calls | {*scope.names(FUNCTION), *scope.names()}
    if "" in models:
        models = models | set(scope.names(MODEL))
        yield scope.shared.get(LAST_MODEL)
    if found.markings:
        yield scope.shared.get(MARKING)
    for name in sorted(calls):
        yield scope.shared.get(POLY + name)
        yield (routine := scope.callee(name))
        if routine is None and name not in unread:  # `x()` may stand for a variable
            yield scope.shared.get(name)
            yield scope.lookup(name)
    yield from map(scope.lookup, sorted((found.variables | found.bound) - unread))
    yield from (scope.shared.get(MODEL + name) for name in sorted(models))
