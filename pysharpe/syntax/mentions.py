"""The names that a piece of syntax takes from outside itself."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from pysharpe.syntax import tree
from pysharpe.syntax.source import Line


class Mentions(NamedTuple):
    variables: set[str]  # read anywhere but as a parameter or an index
    calls: set[str]  # functions and distributions
    models: set[str]  # "" for an evaluated word
    changed: set[str]  # bound or defined; "" for an evaluated word


def mentions(nodes: tuple[Any, ...]) -> Mentions:
    found = Mentions(set(), set(), set(), set())
    pending: list[tuple[Any, frozenset[str]]] = [(nodes, frozenset())]
    while pending:
        node, hidden = pending.pop()
        if isinstance(node, (tree.Bind, tree.Var, tree.Func, tree.Poly, tree.ModelDefinition)):
            found.changed.add(node.name if isinstance(node.name, str) else "")
        if isinstance(node, tree.Name) and node.name not in hidden:
            found.variables.add(node.name)
        elif isinstance(node, tree.Call):
            found.calls.add(node.name)
        elif isinstance(node, tree.Measure):
            found.models.add(node.model if isinstance(node.model, str) else "")
            found.calls.update(part for part in node.parts if isinstance(part, str) and node.name.startswith("srn_"))
        elif isinstance(node, (tree.Func, tree.Poly, tree.ModelDefinition)):
            clock = [node.clock] if isinstance(node, tree.ModelDefinition) and node.clock else []
            hidden = frozenset([*node.parameters, *clock])
        if isinstance(node, (tree.Loop, tree.RowLoop)):
            pending += [(node.range, hidden), (node.body, hidden | {node.range.name})]
        elif isinstance(node, tree.Call) and node.name.lower() == "sum" and len(node.arguments) == 4:
            index, *bounds, term = node.arguments
            pending += [(tuple(bounds), hidden), (term, hidden | {getattr(index, "name", "")})]
        elif isinstance(node, Mapping):
            pending.append((tuple(node.values()), hidden))
        elif not isinstance(node, Line):
            pending += [(child, hidden) for child in node if isinstance(child, (tuple, dict))]
    return found
