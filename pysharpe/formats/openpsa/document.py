"""A whole model as a deck: its parameters, then a fault tree and a result for each top gate."""

from __future__ import annotations

from pysharpe.errors import Place
from pysharpe.formats.conversion import Conversion, Words
from pysharpe.formats.openpsa.elements import Loader
from pysharpe.formats.openpsa.expressions import Expressions, literal, truth
from pysharpe.formats.openpsa.formulas import Gate
from pysharpe.formats.openpsa.model import Definition, Model, part
from pysharpe.formats.trees import MISSION_TIME, Use, inputs_first, write_result, write_start

_YEAR = 8760  # hours, SCRAM's default mission time
_GROUP_MODELS = {"beta-factor": ("beta", None), "MGL": ("mgl", 2), "alpha-factor": ("alpha", 1)}  # and the first level
_UNCONVERTED = ("years", "years-1", "fit")

Row = tuple[str, Place]


class _Writer:
    """Every definition is translated, and so checked, whether or not a top gate uses it."""

    def __init__(self, model: Model, deck: Conversion) -> None:
        self._model, self._deck = model, deck
        self._words = Words(model.events, reserved=("loop",))
        self.expressions = Expressions(model)
        self.bindings = self._bindings()
        events = model.events.values()
        self._gates = {each.name: Gate(each, model, self._words) for each in events if each.kind == "gate"}
        self._below(list(self._gates))
        groups = {each.group.name: each.group for each in events if each.group}
        self._groups = {name: self._group(group) for name, group in groups.items()}
        self._events = {each.name: self._event(each) for each in events if each.kind != "gate" and not each.group}

    def _bindings(self) -> list[Row]:
        parameters, expressions = self._model.parameters, self.expressions
        rows: dict[str, Row] = {}
        uses: dict[str, list[Use]] = {}
        for name, (_, _, path, element, _) in parameters.items():
            uses[name] = expressions.uses = []
            text = expressions.text(element.exactly(1)[0], path)
            rows[name] = (
                f"{'var' if literal(text) is None else 'bind'} {expressions.variables[name]} {text}",
                element.place,
            )
            if (unit := element.attributes.get("unit")) in _UNCONVERTED:
                self._deck.warn(f"the unit '{unit}' is not converted: the number is used as it stands", element.place)
        expressions.uses = []
        order = inputs_first(((name, place) for name, (_, place) in rows.items()), uses.__getitem__)
        bindings = [rows[name] for name in order]
        for name, variable in expressions.switches.items():
            house = self._model.events[name].element
            for state in house.exactly(0, 1):
                if state.tag not in ("constant", "bool"):
                    raise state.unsupported()
            bindings.append((f"bind {variable} {truth(house.children[0]) if house.children else 0}", house.place))
        return bindings

    def _event(self, event: Definition) -> Row | None:
        if event.kind == "house-event":
            law = f"prob({self.expressions.switches[event.name]})"
        elif event.element.exactly(0, 1):
            law = self.expressions.distribution(event.element.children[0], event.path)
        else:
            return None
        return f"repeat {self._words.of(event.name)} {law}", event.element.place

    def _group(self, group: Definition) -> list[Row]:
        """Open-PSA splits the probability at the mission time, where a deck would split a distribution's hazard."""
        element = group.element
        if (model := element.need("model")) not in _GROUP_MODELS:
            raise element.fault(f"the common-cause model '{model}' is not supported")
        keyword, first = _GROUP_MODELS[model]
        law, listed = part(element, "distribution"), part(element, "factors", "factor")
        element.exactly(3)
        levels: dict[int, str] = {}
        level = (first or 1) - 1
        for factor in listed.several() if listed.tag == "factors" else [listed]:
            if factor.tag != "factor":
                raise factor.unsupported()
            factor.allow("level")
            level = factor.whole("level") if "level" in factor.attributes else level + 1
            if level in levels:
                raise factor.fault(f"the level {level} has two factors")
            levels[level] = self.expressions.text(factor.exactly(1)[0], group.path)
        if first and sorted(levels) != list(range(first, first + len(levels))):
            raise listed.fault(f"the levels of '{model}' must count up from {first}, without a gap")
        total = self.expressions.text(law.exactly(1)[0], group.path)
        members = [self._words.of(member.name) for member in self._model.members[group.name]]
        factors = ", ".join(levels[level] for level in sorted(levels))
        row = f"ccf {self._words.of(group.name, 'group')} {keyword}({factors}) {' '.join(members)}"
        return [*((f"repeat {member} prob({total})", law.place) for member in members), (row, listed.place)]

    def _below(self, names: list[str]) -> list[str]:
        roots = ((name, self._model.events[name].element.place) for name in names)
        return inputs_first(roots, lambda name: self._gates[name].uses if name in self._gates else ())

    def tops(self) -> list[Definition]:
        """The gates that no gate of their own fault tree uses."""
        events = self._model.events
        used = {
            name
            for parent, gate in self._gates.items()
            for name, _ in gate.uses
            if events[name].path[:1] == events[parent].path[:1]
        }
        return [events[name] for name in self._gates if name not in used]

    def write_tree(self, top: Definition) -> None:
        order = [self._model.events[name] for name in self._below([top.name])]
        rows = [row for name in dict.fromkeys(e.group.name for e in order if e.group) for row in self._groups[name]]
        for event in (each for each in order if each.name in self._events):
            if not (row := self._events[event.name]):
                raise event.element.fault(f"the basic event '{event.name}' has no probability")
            rows.append(row)
        rows += [row for each in order if each.kind == "gate" for row in self._gates[each.name].rows]
        deck, word, origin = self._deck, self._words.of(top.name), top.element.place
        deck.add("", origin)
        deck.add(f"ftree {word}", origin)
        if any(" tested(" in text for text, _ in rows):
            deck.add("* Tests are put off by an instant, so that one at the mission time is still to come.", origin)
        if any(" prob(" in text and MISSION_TIME in text for text, _ in rows):
            deck.add(f"* Some events are constant at their value at {MISSION_TIME}. Set it for another time.", origin)
        for text, place in rows:
            deck.add(f"  {text}", place)
        deck.add("end", origin)
        write_result(deck, word, origin)


def convert(text: str, file: str, deck: Conversion) -> None:
    root = Loader(deck).load(text, file)
    writer = _Writer(Model(root, deck), deck)
    if not (tops := writer.tops()):
        raise root.fault("the model has no gate", "if another file has its fault tree, join them with <xi:include>")
    write_start(deck, _YEAR, root.place)
    for line, place in [*((line, root.place) for line in writer.expressions.functions()), *writer.bindings]:
        deck.add(line, place)
    for top in tops:
        writer.write_tree(top)
    deck.add("end", root.place)
