"""A gate's formula as rows of a fault tree. A nested formula, or a connective that decks lack, adds gates."""

from __future__ import annotations

import itertools

from pysharpe.errors import Place
from pysharpe.formats.conversion import Words
from pysharpe.formats.openpsa.elements import Element
from pysharpe.formats.openpsa.expressions import truth
from pysharpe.formats.openpsa.model import EVENTS, Definition, Model
from pysharpe.formats.trees import Use


class Gate:
    """`rows` end with the gate's own. `uses` are the events and gates that it names."""

    def __init__(self, definition: Definition, model: Model, words: Words) -> None:
        self._definition, self._model, self._words = definition, model, words
        self._numbers = itertools.count(1)
        self.rows: list[tuple[str, Place]] = []
        self.uses: list[Use] = []
        formula = definition.element.exactly(1)[0]
        self._add(*self._row(formula), definition.element, words.of(definition.name))

    def _add(self, kind: str, rest: str, origin: Element, word: str = "") -> str:
        word = word or self._words.of(f"{self._definition.name}_{next(self._numbers)}", "part")
        self.rows.append((f"{kind} {word} {rest}", origin.place))
        return word

    def _input(self, formula: Element) -> str:
        if formula.tag in ("event", *EVENTS):
            name = self._model.find(formula, self._definition.path).name
            self.uses.append((name, formula.place))
            return self._words.of(name)
        if formula.tag == "constant":
            return self._add("repeat", f"prob({truth(formula)})", formula)
        return self._add(*self._row(formula), formula)

    def _row(self, formula: Element) -> tuple[str, str]:
        """The row's keyword, and what follows the gate's name."""
        tag = formula.tag
        if tag in ("event", "constant", *EVENTS):
            return "or", self._input(formula)
        if tag not in ("and", "or", "nand", "nor", "not", "null", "imply", "xor", "iff", "atleast", "cardinality"):
            raise formula.unsupported()
        formula.allow(*{"atleast": ["min"], "cardinality": ["min", "max"]}.get(tag, []))
        count = {"not": 1, "null": 1, "imply": 2}.get(tag)
        inputs = [self._input(child) for child in (formula.exactly(count) if count else formula.several())]
        if tag == "imply":
            return "or", f"{self._add('not', inputs[0], formula)} {inputs[1]}"
        if tag in ("xor", "iff"):
            return self._parity(formula, inputs)
        if tag in ("atleast", "cardinality"):
            return self._vote(formula, inputs)
        return "or" if tag == "null" else tag, " ".join(dict.fromkeys(inputs))

    def _parity(self, formula: Element, inputs: list[str]) -> tuple[str, str]:
        """Several inputs are taken two at a time, from the left."""
        outer, one, other = ("and", "or", "nand") if formula.tag == "xor" else ("or", "and", "nor")
        rest = left = inputs[0]
        for at, right in enumerate(inputs[1:]):
            left = self._add(outer, rest, formula) if at else left
            pair = " ".join(dict.fromkeys([left, right]))
            rest = f"{self._add(one, pair, formula)} {self._add(other, pair, formula)}"
        return outer, rest

    def _vote(self, formula: Element, inputs: list[str]) -> tuple[str, str]:
        count, least = len(inputs), formula.whole("min")
        most = formula.whole("max") if formula.tag == "cardinality" else count
        if len(set(inputs)) < count:
            raise formula.fault(f"<{formula.tag}> has the same input twice")
        if least > min(most, count):
            raise formula.fault(f"'min' is {least}, but at most {min(most, count)} inputs can count")
        listed = f"{count}, {' '.join(inputs)}"
        bounds = [("kofn", f"{least}, {listed}")] * (least > 0) + [("nkofn", f"{most + 1}, {listed}")] * (most < count)
        if not bounds:
            return "or", " ".join([self._add("repeat", "prob(1)", formula), *inputs])
        return bounds[0] if len(bounds) == 1 else ("and", " ".join(self._add(*bound, formula) for bound in bounds))
