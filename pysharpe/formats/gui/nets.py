"""Stochastic reward nets (.srn)."""

from __future__ import annotations

from typing import ClassVar

from pysharpe.formats.conversion import Words
from pysharpe.formats.gui.model import OUTPUT_KEYS, Measure, Model
from pysharpe.formats.gui.records import Field, Record, by_name

_LINKS = ("Dest", "Arc")  # a stale copy of some of the arcs
_TRANSITION = ("Name", "Guard", "Priority", "Choice Input", "Type Transition", "Place Dependent", "Value Transition")


class Net(Model):
    layout: ClassVar = {
        "SubModel": ("Name",),
        "Place": ("Name", "Token", *_LINKS),
        "Timed": (*_TRANSITION, *_LINKS),
        "Immediate": (*_TRANSITION, *_LINKS, "Probability"),
        "Arc": ("Name", "Type", "Multiplicity", "Src", "Dest", "Choice Input", "TypeIO"),
        "Output": OUTPUT_KEYS,
    }
    measures: ClassVar = {
        "expected reward rate in steady state": Measure(
            "SS_ExpectedRewardRate", "srn_exrss({model}; {part})", "function"
        ),
        "expected reward rate at time t": Measure("ExpectedRewardRate", "srn_exrt({t}, {model}; {part})", "function"),
        "steady state average number of tokens": Measure("SS_Tokens", "etok({model}, {part})", "place"),
        "steady state throughput": Measure("SS_Throughput", "tput({model}, {part})", "transition"),
        "mean time to absorption": Measure("MTTAb", "mtta({model})"),
    }
    drawn = ("Place", "Timed", "Immediate", "Arc")

    def write(self) -> None:
        self._parts = {"place": by_name(self.all("Place")), "transition": by_name(self.all("Timed", "Immediate"))}
        self.words = Words(name for named in self._parts.values() for name in named)
        arcs = [self._arc(arc) for arc in self.all("Arc")]
        sections = {
            "places": [self._place(place) for place in self.all("Place")],
            "timed transitions": [self._timed(each) for each in self.all("Timed")],
            "immediate transitions": [self._immediate(each) for each in self.all("Immediate")],
        }
        for kind in ("input", "output", "inhibitor"):
            sections[f"{kind} arcs"] = [(row, field) for its_kind, row, field in arcs if its_kind == kind]
        self.add(f"srn {self.word}")
        for title, rows in sections.items():
            self.add(f"  * {title}")
            for row, field in rows:
                self.add(f"  {row}", field.place)
            self.add("end")

    def part(self, output: Record, what: str) -> str:
        field = output.need("State")
        return self.project.need(field, self.project.functions, what) if what == "function" else self._word(field, what)

    def _word(self, field: Field, what: str) -> str:
        return self.words.of(field.among(self._parts[what], what))

    def _place(self, place: Record) -> tuple[str, Field]:
        tokens = place.need("Token")
        return f"{self._word(place.need('Name'), 'place')} {self.project.expression(tokens)}", tokens

    def _timed(self, transition: Record) -> tuple[str, Field]:
        """The GUI's decks drop the priority of a timed transition."""
        transition.expect("Type Transition", "timed")
        transition.expect("Choice Input", "constant", "place dependent")
        choice, place = transition.given("Choice Input"), transition.given("Place Dependent")
        if choice and (choice.value.lower() == "constant") != (place is None):
            raise choice.fault(f"{choice.value!r} disagrees with the field 'Place Dependent'")
        form = f"placedep {self._word(place, 'place')}" if place else "ind"
        return self._transition(transition, form, transition.need("Value Transition"))

    def _immediate(self, transition: Record) -> tuple[str, Field]:
        """The GUI's decks ignore its `Value Transition`."""
        transition.expect("Type Transition", "immediate")
        transition.expect("Choice Input", "constant value", "constant")
        transition.expect("Place Dependent")
        row, weight = self._transition(transition, "ind", transition.need("Probability"))
        return f"{row} priority {self.project.expression(transition.need('Priority'))}", weight

    def _transition(self, transition: Record, form: str, value: Field) -> tuple[str, Field]:
        row = f"{self._word(transition.need('Name'), 'transition')} {form} {self.project.expression(value)}"
        guard = transition.given("Guard")
        return (f"{row} guard {self._guard(guard)}" if guard else row), value

    def _guard(self, guard: Field) -> str:
        if "#" in guard.value:
            return self.project.expression(guard)
        function = guard._replace(value=guard.value.removesuffix("()"))
        return f"{self.project.need(function, self.project.functions, 'function')}()"

    def _arc(self, arc: Record) -> tuple[str, str, Field]:
        arc.expect("Choice Input", "constant")
        if arc.need("Type").choice("regular", "inhibitor") == "inhibitor":
            arc.expect("TypeIO", "input")
            kind = "inhibitor"
        else:
            kind = arc.need("TypeIO").choice("input", "output")
        source, target = ("transition", "place") if kind == "output" else ("place", "transition")
        ends = f"{self._word(arc.need('Src'), source)} {self._word(arc.need('Dest'), target)}"
        multiplicity = arc.need("Multiplicity")
        return kind, f"{ends} {self.project.expression(multiplicity)}", multiplicity
