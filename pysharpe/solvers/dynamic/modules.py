"""Modularisation: the smallest independent parts of a tree that need a chain (Gulati and Dugan, 1997)."""

from __future__ import annotations

from typing import NamedTuple

from pysharpe.solvers.dynamic.tree import DynamicTree, Node, reachable


class Part(NamedTuple):
    """Nodes that the rest of the tree sees only through `output`, which is the gate `at` or some of its inputs."""

    at: int
    output: Node
    members: list[int]


class Modules:
    """`parts` are the dynamic ones below a top. `regrouped` has the other inputs of each gate that holds one."""

    def __init__(self, tree: DynamicTree, top: int) -> None:
        self._nodes, self._influences = tree.nodes, tree.influences()
        self.relevant = self._support([top])
        self._users: dict[int, list[int]] = {at: [] for at in self.relevant}
        for at in self.relevant:
            for source in self._influences[at]:
                self._users[source].append(at)
        ordered = {at for _, later in tree.sequences for at in tree.below(later) if tree.nodes[at].kind == "event"}
        self._dynamic = {
            at
            for at in self.relevant
            if at in ordered or tree.nodes[at].kind in ("pand", "spare") or tree.nodes[at].module >= 0
        }
        self._above_dynamic = reachable(self._dynamic, self._users.__getitem__)
        self._top, self._independent = top, {top: True}
        self.parts: list[Part] = []
        self.regrouped: dict[int, list[int]] = {}
        reachable([top], self._split)

    def _support(self, starts: list[int]) -> set[int]:
        return reachable(starts, self._influences.__getitem__)

    def _is_module(self, top: int) -> bool:
        if top not in self._independent:
            support = self._support([top])
            closed = all(support.issuperset(self._users[at]) for at in support - {top})
            self._independent[top] = closed and self._top not in support
        return self._independent[top]

    def _split(self, top: int) -> list[int]:
        """Find the parts at the top of a module, and return the modules further down that hold others."""
        node = self._nodes[top]
        if top not in self._dynamic and (inner := self._inner_modules(self._influences[top], top)) is not None:
            return inner
        whole = self._support([top])
        plain = node.kind == "vote" and node.k in (1, len(node.inputs))
        if not plain or not whole.isdisjoint(self._users[top]):
            self._add(top, Node("vote", (top,), 1), whole)
            return []
        inner = []
        for inputs, support in self._groups(top):
            if (found := self._inner_modules(inputs, top)) is None:
                self._add(top, Node("vote", tuple(inputs), 1 if node.k == 1 else len(inputs)), support)
            else:
                inner += found
                self.regrouped.setdefault(top, []).extend(inputs)
        return inner

    def _add(self, at: int, output: Node, members: set[int]) -> None:
        self.parts.append(Part(at, output, sorted(members)))
        self.regrouped.setdefault(at, [])

    def _inner_modules(self, starts: list[int], top: int) -> list[int] | None:
        """The highest modules that hold the dynamic nodes below, or None if one of those nodes is in no module."""

        def onward(at: int) -> list[int]:
            return self._influences[at] if at in self._above_dynamic and not self._is_module(at) else []

        met = sorted((reachable(starts, onward) & self._above_dynamic) - {top})
        modules = [at for at in met if self._is_module(at)]
        return None if self._dynamic.intersection(met).difference(modules) else modules

    def _groups(self, top: int) -> list[tuple[list[int], set[int]]]:
        """The inputs of an AND or OR, and of like gates under it, in groups that are independent of each other."""
        either = self._nodes[top].k == 1

        def merges(at: int) -> bool:
            node = self._nodes[at]
            alike = node.kind == "vote" and node.k == (1 if either else len(node.inputs))
            return at == top or (alike and at in self._above_dynamic and len(self._users[at]) == 1)

        flattened = reachable([top], lambda at: self._nodes[at].inputs if merges(at) else ())
        groups: list[tuple[list[int], set[int]]] = []
        for source in sorted(at for at in flattened if not merges(at)):
            inputs, support = [source], self._support([source])
            for group in [group for group in groups if not support.isdisjoint(group[1])]:
                groups.remove(group)
                inputs, support = group[0] + inputs, group[1] | support
            groups.append((sorted(inputs), support))
        return groups
