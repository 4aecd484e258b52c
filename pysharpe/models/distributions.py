"""From a distribution as written to one that answers."""

from __future__ import annotations

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.named import LAST_IS_OPTIONAL, NAMED
from pysharpe.errors import Fault, respelling, suggestion
from pysharpe.evaluation.expressions import check_count, consult, node_answer, node_value
from pysharpe.evaluation.scope import POLY, Scope
from pysharpe.limits import MAX_MODEL_DEPTH
from pysharpe.models.rows import Entry
from pysharpe.syntax import tree
from pysharpe.syntax.mentions import WHOLE_MODEL
from pysharpe.values import scalar

_STATE_MEASURES = frozenset({"prob", "exrss", "exrt", "srn_exrss", "srn_exrt", "prempty", "premptyt"})


class Poly:
    """A distribution that the deck defines."""

    def __init__(self, definition: tree.Poly) -> None:
        self.definition = definition


def distribution_of(entry: Entry, scope: Scope, method: str = "distribution") -> Distribution:
    """`method` is the one by which another model is asked for its distribution."""
    if entry.derived:
        return entry.derived(scope)
    assert entry.row.law is not None
    return _distribution(entry.row.law, entry.scope(scope), method, 0)


def _distribution(law: tree.Law, scope: Scope, method: str, depth: int) -> Distribution:
    node = law.node
    try:
        if isinstance(node, tree.Measure):
            outer, scope.context.line = scope.context.line, law.line  # where warnings about this use belong
            found = consult(node, scope, method)
            scope.context.line = outer
            return found
        if isinstance(node, tree.Terms):
            return _general(law, node, scope)
        return _named(node, scope, method, depth)
    except Fault as fault:
        raise fault.placed(law.place(fault.span)) from None


def _named(node: tree.Call, scope: Scope, method: str, depth: int) -> Distribution:
    try:
        arguments = [node_answer(argument, scope) for argument in node.arguments]
        if (poly := scope.shared.get(POLY + node.name)) is not None:
            check_count(node.name, len(arguments), len(poly.definition.parameters))
            if depth >= MAX_MODEL_DEPTH:
                raise Fault(f"endless recursion: the distribution '{node.name}' is defined by itself")
            inner = scope.called(dict(zip(poly.definition.parameters, arguments, strict=True)))
            return _distribution(poly.definition.law, inner, method, depth + 1)
        if node.name.lower() not in NAMED:
            hint = suggestion(node.name, scope.names(POLY)) or respelling(node.name, [*NAMED, "cdf"])
            raise Fault(f"there is no distribution '{node.name}'", hint=hint or "for a rate, write exp(rate)")
        checks, make = NAMED[node.name.lower()]
        if node.name.lower() in LAST_IS_OPTIONAL and len(arguments) < len(checks):
            checks = checks[:-1]
        check_count(node.name, len(arguments), len(checks))
        made = make(*[check(argument) for check, argument in zip(checks, arguments, strict=True)])
        if node.name.lower() in ("prob", "oneshot"):
            made.from_measure = _from_measure(node.arguments[0], scope)
        return made
    except Fault as fault:
        raise fault.passing(f"{node.name}(...)", node.at) from None


def _from_measure(node: object, scope: Scope) -> bool:
    """A name keeps no record of where its value came from, so it is suspect if the deck asks about any state."""
    if isinstance(node, tree.Measure):
        return True
    if isinstance(node, tree.Name | tree.Call) and any(
        measure in _STATE_MEASURES or (part != WHOLE_MODEL and measure in ("tvalue", "value"))
        for measure, _, part in scope.context.questions()
    ):
        return True
    return isinstance(node, tuple) and any(_from_measure(each, scope) for each in node)


def _general(law: tree.Law, node: tree.Terms, scope: Scope) -> Distribution:
    from pysharpe.distributions.general import General

    terms: list[tuple[complex, float, complex]] = []
    for fields in node.terms:
        wave = ""
        if node.form == "tgen":
            assert isinstance(fields[3], tree.Name)
            wave, fields = fields[3].name.lower(), (*fields[:3], *fields[4:])
        numbers = [scalar(node_value(field, scope)) for field in fields]
        if node.form == "cgen":
            terms.append((complex(*numbers[:2]), numbers[2], complex(*numbers[3:])))
        elif wave in ("cos", "sin"):
            half = numbers[0] / (2 if wave == "cos" else 2j)
            exponent = complex(numbers[2], numbers[3])
            terms += [(half, numbers[1], exponent), (half.conjugate(), numbers[1], exponent.conjugate())]
        else:
            terms.append((numbers[0], numbers[1], numbers[2]))
    general = General(terms)
    if general.defect:
        scope.context.warn(f"this {node.form} is not a distribution function: {general.defect}", law.place())
    return general
