"""Dynamic fault trees in the Galileo format, as Storm reads them."""

from __future__ import annotations

import functools
import re
from importlib.resources import files
from typing import Any, NamedTuple

import lark

from pysharpe.errors import Fault, Place, suggestion
from pysharpe.formats.conversion import Conversion, Words
from pysharpe.formats.trees import Use, inputs_first, variables, write_result, write_start

_ROWS = {
    **{kind: kind for kind in ("and", "or", "pand", "fdep", "seq")},
    **dict.fromkeys(["pand<=", "pand-incl"], "pand"),
    **dict.fromkeys(["wsp", "csp", "hsp", "spare"], "spare"),
}
_VOTE = re.compile(r"vot([0-9]{1,9})|([0-9]{1,9})of([0-9]{1,9})")
_ATTRIBUTES = ("lambda", "prob", "dorm", "phases", "interval")  # only inspections, which are refused, read `interval`
_NEUTRAL = {"repl": 1, "res": 0, "repair": 0}  # other attributes, at the values where they have no effect
_NAMED_DORMANCY = {"csp": 0, "hsp": 1}
_CONSTRAINTS = ("fdep", "seq")


class _Element(NamedTuple):
    place: Place
    kind: str  # as written; empty for a basic event
    inputs: list[Use]
    attributes: dict[str, tuple[str, Place]]

    @property
    def row(self) -> str:
        return _ROWS.get(self.kind, "kofn") if self.kind else "repeat"

    def number(self, key: str, default: float) -> float | None:
        """None for an expression."""
        try:
            return float(self.attributes[key][0]) if key in self.attributes else default
        except ValueError:
            return None


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark((files("pysharpe.formats") / "galileo.lark").read_text(encoding="utf-8"), parser="lalr")


class _Tree:
    def __init__(self, text: str, file: str) -> None:
        self._file, self._lines = file, text.split("\n")
        self.elements: dict[str, _Element] = {}
        statements = self._statements(text)
        self._parameters = variables(str(each.children[0]) for each in statements if each.data == "param")
        tops = [self._use(each.children[0]) for each in statements if each.data == "toplevel"]
        if len(tops) != 1:
            cause = "a second 'toplevel'" if tops else "no 'toplevel'"
            raise Fault(f"the file has {cause}; a tree has one top event", tops[1][1] if tops else Place(file))
        self.top = tops[0]
        for statement in (each for each in statements if each.data in ("gate", "event")):
            (name, place), rest = self._use(statement.children[0]), statement.children[1:]
            if name in self.elements:
                raise Fault(f"'{name}' is defined twice, first on line {self.elements[name].place.line}", place)
            self.elements[name] = (self._gate if statement.data == "gate" else self._event)(place, rest)
        self._link()

    def _statements(self, text: str) -> list[Any]:
        try:
            return _parser().parse(text).children
        except lark.UnexpectedInput as error:
            token = getattr(error, "token", None)
            place = Place(self._file, error.line, error.column, len(token or " "), self._lines[error.line - 1])
            if token is not None and token.type == "$END":
                raise Fault("the last statement has no ';'", place) from None
            hint = 'a statement is like "G" and "A" "B"; or "A" lambda=0.5 dorm=0; and each ends in \';\''
            raise Fault(f"unexpected '{token or place.source[error.column - 1 :][:1]}'", place, hint=hint) from None

    def _place(self, first: Any, last: Any = None) -> Place:
        length = max(1, (last or first).end_pos - first.start_pos)
        return Place(self._file, first.line, first.column, length, self._lines[first.line - 1])

    def _use(self, token: Any) -> Use:
        return str(token).strip('"'), self._place(token)

    def _gate(self, place: Place, tokens: list[Any]) -> _Element:
        kind = tokens[0].lower()
        if kind not in _ROWS and not _VOTE.fullmatch(kind):
            hint = "the gates are and, or, votK, KofN, pand, wsp, csp, hsp, fdep and seq"
            raise Fault(f"the gate '{tokens[0]}' is not supported", self._place(tokens[0]), hint=hint)
        return _Element(place, kind, [self._use(token) for token in tokens[1:]], {})

    def _event(self, place: Place, attributes: list[Any]) -> _Element:
        event = _Element(place, "", [], {})
        for first, *value in (attribute.children for attribute in attributes):
            key = first.rstrip("=").strip().lower()
            if key in event.attributes:
                raise Fault(f"'{key}' is given twice", self._place(first))
            event.attributes[key] = "".join(map(self._term, value)), self._place(value[0], value[-1])
            if key not in _ATTRIBUTES and (key not in _NEUTRAL or event.number(key, 0) != _NEUTRAL[key]):
                raise Fault(f"the attribute '{key}' is not supported", self._place(first))
        given = event.attributes
        if ("lambda" in given) == ("prob" in given):
            raise Fault("a basic event needs either 'lambda' or 'prob'", place)
        if "prob" in given and event.number("phases", 1) != 1:
            raise Fault("'phases' goes with 'lambda', not with 'prob'", given["phases"][1])
        if not 0 <= (event.number("dorm", 1) or 0) <= 1:
            raise Fault(f"the dormancy factor {given['dorm'][0]} is outside [0, 1]", given["dorm"][1])
        return event

    def _term(self, token: Any) -> str:
        if token.type != "NAME":
            return str(token)
        if token not in self._parameters:
            raise Fault(f"'{token}' is neither a number nor declared by 'param'", self._place(token))
        return self._parameters[token]

    def _link(self) -> None:
        """As in Storm, a constraint that is listed among a gate's inputs is no input."""
        elements = self.elements
        for name, place in (self.top, *(use for element in elements.values() for use in element.inputs)):
            if name not in elements:
                raise Fault(f"'{name}' is not defined", place, hint=suggestion(name, elements))
        for gate in (element for element in elements.values() if element.row not in _CONSTRAINTS):
            gate.inputs[:] = [use for use in gate.inputs if elements[use[0]].row not in _CONSTRAINTS]
        for name, place in (self.top, *(use for element in elements.values() for use in element.inputs)):
            if elements[name].row in _CONSTRAINTS:
                raise Fault(f"'{name}' cannot stand here, since a '{elements[name].row}' does not fail", place)
        for name, element in elements.items():
            if element.kind and not element.inputs:
                raise Fault(f"'{name}' has no input", element.place)
            if _VOTE.fullmatch(element.kind) and len(dict(element.inputs)) < len(element.inputs):
                raise Fault(f"'{name}' has the same input twice, which could count as one or as two", element.place)
        self.below(list(elements))

    def below(self, names: list[str]) -> list[str]:
        return inputs_first(((name, self.elements[name].place) for name in names), lambda n: self.elements[n].inputs)

    def acting(self) -> list[str]:
        """Spares and constraints act even where the top does not use them. Their order settles ties."""
        roots = [name for name, element in self.elements.items() if element.row in ("spare", *_CONSTRAINTS)]
        return self.below([*(name for name in roots if self.elements[name].row == "spare"), *roots, self.top[0]])


def _distribution(event: _Element) -> tuple[str, Place]:
    if "prob" in event.attributes:
        return f"prob({event.attributes['prob'][0]})", event.attributes["prob"][1]
    rate, place = event.attributes["lambda"]
    return f"exp({rate})" if event.number(
        "phases", 1
    ) == 1 else f"erlang({event.attributes['phases'][0]}, {rate})", place


def _votes(gate: _Element) -> str:
    if not (vote := _VOTE.fullmatch(gate.kind)):
        return ""
    k, n = int(vote[1] or vote[2]), len(gate.inputs)
    if not 1 <= k <= n or int(vote[3] or n) != n:
        raise Fault(f"'{gate.kind}' does not fit the number of inputs, which is {n}", gate.place)
    return f" {k}, {n},"


def _review_spares(tree: _Tree, gate: _Element, deck: Conversion) -> None:
    for name, place in gate.inputs[1:] if gate.kind in _NAMED_DORMANCY else ():
        spare, expected = tree.elements[name], _NAMED_DORMANCY[gate.kind]
        if "lambda" in spare.attributes and spare.number("dorm", 1) not in (None, expected):
            factor = f"{spare.number('dorm', 1):g}"
            cause = f"'{name}' waits at {factor} times its rate: as in Storm, 'dorm' decides and '{gate.kind}' does not"
            deck.warn(f"{cause}; give it dorm={expected} if that is meant", place)


def convert(text: str, file: str, deck: Conversion) -> None:
    tree = _Tree(text, file)
    elements, (top, origin) = tree.elements, tree.top
    words, acting = Words(elements, reserved=("loop",)), tree.acting()
    if unused := sorted(elements.keys() - set(acting), key=lambda name: elements[name].place):
        others = f", nor have {len(unused) - 1} more" if unused[1:] else ""
        deck.warn(f"'{unused[0]}' has no effect on '{top}'{others}", elements[unused[0]].place)
    spared = set(tree.below([name for name in acting if elements[name].row == "spare"]))
    write_start(deck, 1, origin)
    deck.add("", origin)
    deck.add(f"ftree {words.of(top)}", origin)
    for name in (name for name in acting if not elements[name].kind):
        event = elements[name]
        distribution, place = _distribution(event)
        deck.add(f"  repeat {words.of(name)} {distribution}", place)
        if name in spared and "lambda" in event.attributes and event.number("dorm", 1) != 1:
            deck.add(f"  dormant {words.of(name)} {event.attributes['dorm'][0]}", event.attributes["dorm"][1])
    last = None
    for name in (name for name in acting if elements[name].kind):
        gate = elements[name]
        _review_spares(tree, gate, deck)
        inputs = " ".join(words.of(each) for each, _ in gate.inputs)
        deck.add(f"  {gate.row} {words.of(name)}{_votes(gate)} {inputs}", gate.place)
        last = last if gate.row in _CONSTRAINTS else name
    if last != top:  # a deck's top is its last gate
        deck.add(f"  or {words.of(top, 'top')} {words.of(top)}", origin)
    deck.add("end", origin)
    deck.add("", origin)
    write_result(deck, words.of(top), origin)
    deck.add("end", origin)
