"""Fault trees (.flt) and block diagrams (.rbd)."""

from __future__ import annotations

import re
from typing import ClassVar

from pysharpe.formats.gui.chains import Chain
from pysharpe.formats.gui.model import OUTPUT_KEYS, Measure, Model
from pysharpe.formats.gui.records import Field, Record, by_name

_SHARED = {
    "Component": ("Name", "Type compo", "Distribution", "Val0", "Val1", "Val2"),
    "Connector & Line": (),
    "Connector": ("Name",),
    "Output": OUTPUT_KEYS,
}
_HIERARCHY = ("Hierarchy", "Value Hierarchy")
_COUNT = "0*([1-9][0-9]{0,8})"


class _Structure(Model):
    """Leaves in nested groups. `drawn` has the heading of each."""

    measures: ClassVar = {
        "reliability": Measure("Reliability", "1-tvalue({t}; {model})"),
        "unreliability": Measure("Unreliability", "tvalue({t}; {model})"),
        "mean time to failure mttf": Measure("MTTF", "mean({model})"),
        "mean time to failure": Measure("MTTF", "mean({model})"),
        "steady state availability": Measure("SS_Avail", "1-sysprob({model})"),
        "steady state unavailability": Measure("SS_Unavail", "sysprob({model})"),
    }
    inputs_key: ClassVar[str]

    def _leaf(self, record: Record) -> str:
        """Declare it if need be, and give its word."""
        raise NotImplementedError

    def _group(self, record: Record, word: str, inputs: list[str]) -> None:
        raise NotImplementedError

    def _write_from(self, top: Field, keyword: str, single: str) -> None:
        self._components = by_name(self.all("Component"))
        self._declared: dict[str, str] = {}
        parts = by_name(self.all(*self.drawn))
        order = self._top_down(top, parts)
        self.add(f"{keyword} {self.word}")
        words = {name: self._leaf(parts[name]) for name in order if parts[name].heading == self.drawn[0]}
        if top.value in words:
            self.add(f"  {single} {self.words.of('top', 'top')} {words[top.value]}", top.place)
        for name in reversed([name for name in order if name not in words]):
            words[name] = self.words.of(name)
            self._group(parts[name], words[name], [words[each] for each in parts[name].need(self.inputs_key).items()])
        self.add("end")
        for name in (name for name in parts if name not in words):
            self.project.deck.warn(f"{name!r} is not connected to {top.value!r}, and is left out", parts[name].place)

    def _top_down(self, top: Field, parts: dict[str, Record]) -> list[str]:
        what = " or ".join(self.drawn).lower()
        order = [top.among(parts, what)]
        seen = set(order)
        for name in order:
            if parts[name].heading != self.drawn[0]:
                inputs = parts[name].need(self.inputs_key)
                for each in inputs.items():
                    if inputs.among(parts, what, each) in seen:
                        raise inputs.fault(f"{each!r} stands in two places of the drawing")
                    seen.add(each)
                    order.append(each)
        return order

    def _declare(self, keyword: str, word: str, law: str, field: Field) -> str:
        row = f"  {keyword} {word} {law}"
        if word not in self._declared:
            self._declared[word] = row
            self.add(row, field.place)
        elif self._declared[word] != row:
            raise field.fault(f"the repeated event '{word}' was given another value before")
        return word

    def _component(self, label: Field, keyword: str) -> str:
        component = self._components[label.among(self._components, "component")]
        component.need("Distribution").choice("0")
        component.expect("Val1")
        component.expect("Val2")
        rate = component.need("Val0")
        word = self.words.of(label.value, "component")
        return self._declare(keyword, word, f"exp({self.project.expression(rate)})", rate)

    def _submodel(self, record: Record, name: str, keyword: str) -> str:
        """SHARPE takes the one state that is named, not the chain's set of states that are up."""
        field, value = record.need("Hierarchy"), record.need("Value Hierarchy")
        chain = self.project.models[self.project.need(field, self.project.models, "submodel")]
        measure, *rest = value.items()
        if measure != "Operational Availability" or not isinstance(chain, Chain) or not rest or any(rest[1:]):
            raise value.unknown()
        chain.is_used = True
        law = f"prob(1-{chain.probability(value, rest[0])})"
        return self._declare(keyword, self.words.of(name, keyword if keyword == "repeat" else law), law, value)


class Tree(_Structure):
    layout: ClassVar = _SHARED | {
        "SubModel": ("Name",),
        "Top Event": ("Name", "BottomGate"),
        "Event": ("Name", "typeEvent", "Name Label", *_HIERARCHY, "Name Component Hierarchy", "Type Hierarchy"),
        "Gate": ("Name", "typeObject", "vChildren", "valK"),
        "Level": (),
        "Structure": ("Name", "Type Structure"),
    }
    drawn = ("Event", "Gate")
    inputs_key = "vChildren"

    def write(self) -> None:
        for entry in self.all("Structure"):
            entry.expect("Type Structure", "event", "gate")
        self._write_from(self.only("Top Event").need("BottomGate"), "ftree", "or")

    def _leaf(self, record: Record) -> str:
        kind = record.need("typeEvent").choice("basic", "repeat", "hierarchy")
        if kind == "hierarchy":
            keyword = record.need("Type Hierarchy").choice("basic", "repeat")
            return self._submodel(record, record.need("Name Component Hierarchy").value, keyword)
        record.expect("Hierarchy")
        record.expect("Value Hierarchy")
        label = record.need("Name Label")
        sharing = self._components[label.among(self._components, "component")].need("Type compo")
        if sharing.choice("basic", "repeat") == "basic" and kind == "repeat":
            raise record.need("typeEvent").fault(f"the component {label.value!r} is basic, not repeated")
        return self._component(label, sharing.value.lower())

    def _group(self, record: Record, word: str, inputs: list[str]) -> None:
        kind = record.need("typeObject").choice("and", "or", "not", "nand", "nor", "kofn")
        if kind == "kofn":
            k = record.need("valK")
            # With one input, a deck's gate stands for n copies of it, and no field gives that n.
            if len(inputs) < 2 or not re.fullmatch(_COUNT, k.value) or int(k.value[-9:]) > len(inputs):
                raise k.fault(f"a KofN gate needs two inputs or more, and a K from 1 to their number, {len(inputs)}")
            word += f" {k.value}, {len(inputs)},"
        else:
            record.expect("valK", "0")
        self.add(f"  {kind} {word} {' '.join(inputs)}", record.need("vChildren").place)


class Diagram(_Structure):
    layout: ClassVar = _SHARED | {
        "SubModel": ("Name", "System"),
        "Block": ("Name", "K, N", "Name Component", *_HIERARCHY),
        "Structure": ("Name", "Type Structure", "Vector structure"),
        "Node infos": (),
        "Node": ("Name",),
    }
    drawn = ("Block", "Structure")
    inputs_key = "Vector structure"

    def write(self) -> None:
        for component in self.all("Component"):
            component.expect("Type compo", "basic")
        self._write_from(self.only("SubModel").need("System"), "block", "series")

    def _leaf(self, record: Record) -> str:
        if hierarchy := record.given("Hierarchy"):
            record.expect("Name Component")
            unit = self._submodel(record, hierarchy.value, "comp")
        else:
            record.expect("Value Hierarchy")
            unit = self._component(record.need("Name Component"), "comp")
        counts = record.need("K, N")
        found = re.fullmatch(rf"{_COUNT}\s*,\s*{_COUNT}", counts.value)
        if not found or int(found[1]) > int(found[2]):
            raise counts.fault("expected two whole numbers, with K from 1 to N")
        if found[2] == "1":
            return unit
        word = self.words.of(record.need("Name").value)
        self.add(f"  kofn {word} {found[1]}, {found[2]}, {unit}", counts.place)
        return word

    def _group(self, record: Record, word: str, inputs: list[str]) -> None:
        kind = record.need("Type Structure").choice("series", "parallel")
        self.add(f"  {kind} {word} {' '.join(inputs)}", record.need("Vector structure").place)
