"""The names that a piece of syntax takes from outside itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pysharpe.syntax import tree
from pysharpe.syntax.source import Line
from pysharpe.syntax.vocabulary import BOUNDARY_SIDE

WHOLE_MODEL = "(whole model)"  # no name in a deck has a bracket


class Mentions(NamedTuple):
    """In each set, "" stands for an evaluated word, which could be any name."""

    variables: set[str]  # read anywhere but as a parameter or an index
    calls: set[str]  # functions and distributions
    models: set[str]
    changed: set[str]  # bound or defined
    bound: set[str]  # variables that a `bind` looks for
    markings: set[str]  # the places and transitions that are asked about
    questions: set[tuple[str, str, str]]  # each measure: its name, the model, and a part or `WHOLE_MODEL`


def mentions(nodes: tuple[Any, ...], is_defined: Callable[[str], bool] = lambda _: False) -> Mentions:
    """`is_defined` says whether the deck has a function of some name, which then hides the built-in `sum`."""
    found = Mentions(set(), set(), set(), set(), set(), set(), set())
    pending: list[tuple[Any, frozenset[str], str | None]] = [(nodes, frozenset(), None)]
    tree_parameters: set[str] = set()
    while pending:
        node, hidden, clock = pending.pop()
        _note(node, hidden, found)
        if isinstance(node, (tree.Func, tree.Poly, tree.ModelDefinition)):
            hidden, clock = frozenset(node.parameters), getattr(node, "clock", None)
        if isinstance(node, tree.ModelDefinition) and node.kind == "ftree":
            tree_parameters.update(node.parameters)
        if isinstance(node, (tree.Loop, tree.RowLoop)):
            pending += [(node.range, hidden, clock), (node.body, hidden | {node.range.name}, clock)]
        elif isinstance(node, tree.Row) and clock:
            pending += [(node.words, hidden, None), (node.values, hidden | {clock}, None)]
        elif _is_sum(node) and not is_defined(node.name):
            index, *bounds, term = node.arguments
            pending += [(tuple(bounds), hidden, clock), (term, hidden | {getattr(index, "name", "")}, clock)]
        elif isinstance(node, Mapping):
            pending.append((tuple(node.values()), hidden, clock))
        elif not isinstance(node, Line):
            pending += [(child, hidden, clock) for child in node if isinstance(child, (tuple, dict))]
    if BOUNDARY_SIDE in found.variables:  # a phased mission reads its trees' parameters by name
        found.variables.update(tree_parameters)
    return found


def _is_sum(node: Any) -> bool:
    return isinstance(node, tree.Call) and node.name.lower() == "sum" and len(node.arguments) == 4


def _spelling(word: tree.Word) -> str:
    return word if isinstance(word, str) else ""


def _note(node: Any, hidden: frozenset[str], found: Mentions) -> None:
    if isinstance(node, (tree.Bind, tree.Var, tree.Func, tree.Poly, tree.ModelDefinition)):
        found.changed.add(_spelling(node.name))
        if isinstance(node, tree.Bind) and node.name not in hidden:
            found.bound.add(node.name)
    elif isinstance(node, tree.Name) and node.name not in hidden:
        found.variables.add(node.name)
    elif isinstance(node, tree.Call):
        found.calls.add(node.name)
    elif isinstance(node, tree.Row) and node.form == "phase":
        number, model = map(_spelling, node.words)
        found.models.add(model)
        found.variables.update({BOUNDARY_SIDE, number} - hidden if number[:1].isalpha() else {BOUNDARY_SIDE})
    elif isinstance(node, tree.Setting) and node.keywords[0] in ("ltimep", "rtimep"):
        found.changed.add(BOUNDARY_SIDE)
    elif isinstance(node, tree.MarkingQuery):
        found.markings.add(_spelling(node.word))
    elif isinstance(node, tree.Measure):
        found.models.add(_spelling(node.model))
        found.questions.update((node.name, _spelling(node.model), _spelling(part)) for part in node.parts)
        if not node.parts:
            found.questions.add((node.name, _spelling(node.model), WHOLE_MODEL))
        if node.name.startswith("srn_"):
            found.calls.update(map(_spelling, node.parts))
