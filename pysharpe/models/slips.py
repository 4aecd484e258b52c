"""Rows that follow the rules, but very likely do not say what their author meant. Each keeps its meaning, and warns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from pysharpe.distributions.named import rate_positions
from pysharpe.errors import Place
from pysharpe.evaluation.scope import MODEL, POLY, Scope
from pysharpe.syntax import tree
from pysharpe.values import Value, anywhere

if TYPE_CHECKING:
    from pysharpe.models.rows import Entry

_COMMENT_MARK = re.compile(r"#+|//|/\*|%|!|--|'")
_MAX_DEPTH = 20  # of vars, functions and submodels through which a factor is followed
_CASE_BY_DESIGN = 3  # pairs of names that differ only in case, from which that is the deck's own scheme


def is_exp_call(entry: Entry, position: int = 0) -> bool:
    node = entry.row.values[position].node
    return isinstance(node, tree.Call) and node.name.lower() == "exp"


def review_exp_rate(entry: Entry, rate: Value, scope: Scope, position: int = 0) -> None:
    """A rate that is meant as e to some power, as in the Arrhenius law, has a negative exponent."""
    written = entry.row.values[position]
    if isinstance(written.node, tree.Call) and is_exp_call(entry, position) and anywhere(rate >= 1):
        own = scope.callee(written.node.name) is not None
        if not own and scope.context.trace is None:
            cause = "a rate is a number, so exp(x) here is e to the x, not a distribution; write the rate x alone"
            scope.context.warn(cause, written.place((written.node.at, 3)))


def review_states(edges: list[Entry], sources: set[str], targets: set[str], scope: Scope) -> None:
    """For the states that edges leave, and that they enter."""

    def place(state: str) -> Place:
        return next(entry for entry in edges if state in entry.words).row.line.place_of(state)

    for state in sorted(sources - targets):
        if (mark := _COMMENT_MARK.match(state)) and not any(other.startswith(mark[0]) for other in targets):
            cause = f"this line is an edge from a state named '{state}'; a comment starts with '*'"
            scope.context.warn(cause, place(state))
    spellings: dict[str, list[str]] = {}
    if len({state.lower() for state in sources | targets}) < len(sources | targets):
        for state in sorted(sources | targets):
            spellings.setdefault(state.lower(), []).append(state)
    alike = [states for states in spellings.values() if len(states) > 1]
    for states in alike if len(alike) < _CASE_BY_DESIGN else ():
        loose = [state for state in states if state not in sources or state not in targets]
        if len(states) == 2 and loose and not any(set(entry.words) == set(states) for entry in edges):
            odd = min(loose, key=lambda state: sum(state in entry.words for entry in edges))
            cause = "'{}' and '{}' are two states, since case matters; spell them alike if they are one".format(*states)
            scope.context.warn(cause, place(odd))


class Factor(NamedTuple):
    """A name by which a rate of a model is multiplied: a variable, or the model's parameter at some position."""

    name: str
    position: int | None
    place: Place


def rate_factors(definition: tree.ModelDefinition, scope: Scope, depth: int = 0) -> list[Factor]:
    found: dict[str, Place] = {}
    seen: set[int] = set()
    with_rates = definition.kind == "markov" and not definition.clock
    pending = [(section, frozenset[str]()) for section in definition.sections.values()]
    while pending:
        section, indices = pending.pop()
        inner = _inside(scope, (*definition.parameters, *indices))
        for row in section:
            if isinstance(row, tree.RowLoop):
                pending.append((row.body, indices | {row.range.name}))
                continue
            written = row.law or (row.values[0] if with_rates and row.form == "edge" else None)
            if written is not None and id(written.node) not in seen:
                seen.add(id(written.node))
                names = _law_factors(written.node, inner, depth) if row.law else _factors(written.node, inner, depth)
                for name in set(names) - indices - found.keys():
                    found[name] = written.place()
    parameters = definition.parameters
    return [Factor(name, parameters.index(name) if name in parameters else None, at) for name, at in found.items()]


def _inside(scope: Scope, parameters: Iterable[str]) -> Scope:
    """Where some names hide the deck's own. Their values do not matter."""
    return scope.called(dict.fromkeys(parameters, 0.0))


def _law_factors(node: tree.Node | tree.Terms, scope: Scope, depth: int) -> Iterator[str]:
    if isinstance(node, tree.Call):
        if (poly := scope.shared.get(POLY + node.name)) is None:
            for position in rate_positions(node.name):
                yield from _factors(node.arguments[position : position + 1], scope, depth)
        elif depth < _MAX_DEPTH:
            inner = _law_factors(poly.definition.law.node, _inside(scope, poly.definition.parameters), depth + 1)
            yield from _passed(inner, poly.definition.parameters, node.arguments, scope, depth)
    elif isinstance(node, tree.Measure) and isinstance(node.model, str) and depth < _MAX_DEPTH:
        model = scope.shared.get(MODEL + node.model)
        inner = (factor.name for factor in (model.rate_factors(scope, depth + 1) if model else ()))
        yield from _passed(inner, model.parameters if model else (), node.arguments, scope, depth)


def _passed(
    inner: Iterator[str], parameters: tuple[str, ...], arguments: tuple[tree.Node, ...], scope: Scope, depth: int
) -> Iterator[str]:
    """The caller's names for the factors of a callee."""
    given = dict(zip(parameters, arguments, strict=False))
    for name in set(inner):
        yield from _factors(given[name], scope, depth) if name in given else [name]


def _factors(node: object, scope: Scope, depth: int) -> Iterator[str]:
    """The names in a product, also through vars and one-line functions."""
    if isinstance(node, tree.Operations):
        if node.steps[0][0] in "*/":
            multiplied = (operand for operator, _, operand in node.steps if operator == "*")
            yield from _factors((node.first, *multiplied), scope, depth)
    elif isinstance(node, (tree.Name, tree.Call)):
        routine = scope.callee(node.name) if isinstance(node, tree.Call) else scope.lookup(node.name)
        body = getattr(routine, "definition", None)
        if isinstance(body, tree.Func) and len(body.body) == 1 and isinstance(body.body[0], tree.Result):
            body = body.body[0].value
        if isinstance(body, tree.Expression) and routine and depth < _MAX_DEPTH:
            inner = _factors(body.node, _inside(scope, routine.parameters), depth + 1)
            yield from _passed(inner, routine.parameters, getattr(node, "arguments", ()), scope, depth)
        elif isinstance(node, tree.Name):
            yield node.name
    elif type(node) is tuple:
        for each in node:
            yield from _factors(each, scope, depth)


def review_time(factors: list[Factor], asked: tree.Measure, time: str, scope: Scope) -> None:
    """For a measure whose time is a bare name."""
    for name, position, place in factors:
        if position is None:
            twice = name == time and not anywhere(scope.lookup(time) != scope.shared.get(time))
        else:
            twice = time in _factors(asked.arguments[position : position + 1], scope, _MAX_DEPTH)
        if twice:
            cause = (
                f"this rate is multiplied by '{time}', the time at which '{asked.name}' asks, so that time counts twice"
            )
            scope.context.warn(f"{cause}; give the rate alone, or for wear use 'weibull' or 'markov m time t'", place)
