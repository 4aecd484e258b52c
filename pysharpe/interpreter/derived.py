"""Variables that were bound from others, and so do not follow when those are given new values."""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import Any

from pysharpe.errors import Place
from pysharpe.evaluation.reads import reach
from pysharpe.evaluation.scope import Scope
from pysharpe.syntax import tree
from pysharpe.syntax.mentions import mentions


class Derivations:
    """The expression from which each variable was last bound, outside any loop."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._origins: dict[str, tree.Expression] = {}
        self._sources: dict[str, set[str]] = {}
        self._reviewed: set[int] = set()

    def note(self, name: str, origin: tree.Expression | None) -> None:
        self._sources.pop(name, None)
        if origin is None or isinstance(origin.node, tree.Number):
            self._origins.pop(name, None)
        else:
            self._origins[name] = origin

    def review_loop(self, loop: tree.Loop) -> None:
        if not self._origins or id(loop) in self._reviewed:
            return
        self._reviewed.add(id(loop))
        index, rebound = loop.range.name, mentions(loop.body).bound
        self.review_hiding([index], loop.body, "this loop's index", loop.line.place_of(index))
        if stale := [name for name in sorted(rebound) if self._derived(name, rebound)]:
            # If the loop reads the name too, the old results may be kept on purpose, to compare with.
            unread = set(stale) - reach(loop.body, self._scope).variables
            self.review_hiding(sorted(unread), loop.body, "a bind in this loop", loop.line.place())

    def review_hiding(self, names: Iterable[str], syntax: tuple[Any, ...], giver: str, place: Place) -> None:
        """Warn if some syntax, for which `giver` gives the names new values, reads what was bound from the old ones."""
        names = list(names)
        for name in (name for name in names if self._derived(name, names)):
            used = reach(syntax, self._scope)
            for stale in sorted(self._derived(name, {*names, *used.changed}) & used.variables)[:1]:
                line = self._origins[stale].line.number
                self._scope.context.warn(
                    f"'{stale}' was bound from '{name}' on line {line}, and does not follow the value that {giver} "
                    f"gives '{name}'; define '{stale}' with 'var' in place of 'bind', and so each name between them",
                    place,
                )

    def _derived(self, name: str, renewed: Container[str]) -> set[str]:
        """The variables that rest on a name's value, but for those that get new values themselves."""
        if self._scope.shared.get(name) is None:
            return set()
        users: dict[str, list[str]] = {}
        for user, origin in self._origins.items():
            if user not in self._sources:
                self._sources[user] = reach((origin,), self._scope).variables
            for source in self._sources[user]:
                users.setdefault(source, []).append(user)
        found, pending = {name}, [name]
        while pending:
            new = [user for user in users.get(pending.pop(), ()) if user not in found]
            found.update(new)
            pending += new
        return {user for user in found if user != name and user not in renewed}
