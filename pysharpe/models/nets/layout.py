"""A Petri net as written: its places, transitions and arcs, with no numbers worked out."""

from __future__ import annotations

from typing import NamedTuple

from pysharpe.evaluation.scope import Scope
from pysharpe.models.base import Model
from pysharpe.models.rows import Entry, entries
from pysharpe.sketch import Sketch, SketchEdge, SketchNode

ARC_KINDS = ("input", "output", "inhibitor")


class Transition(NamedTuple):
    entry: Entry
    immediate: bool
    per_token: int | None  # the place whose tokens multiply the rate
    clauses: dict[str, int]  # the positions of "guard" and "priority" among the row's values
    arcs: dict[str, list[tuple[int, Entry]]]  # for each kind: place and row

    @property
    def name(self) -> str:
        return self.entry.words[0]

    @property
    def is_timer(self) -> bool:
        return self.entry.row.law is not None


class NetLayout(NamedTuple):
    places: dict[str, int]
    tokens: list[Entry]
    numbers: dict[str, int]
    transitions: list[Transition]
    timers: list[int]


def net_layout(model: Model, scope: Scope) -> NetLayout:
    layout = NetLayout({}, entries(model.section("places"), scope), {}, [], [])
    if not layout.tokens:
        raise model.fault(f"'{model.name}' has no places")
    for entry in layout.tokens:
        _define(layout.places, entry)
    for section in ("timed", "immediate"):
        for entry in entries(model.section(section), scope):
            _define(layout.numbers, entry)
            place = model.find(layout.places, entry.words[1], "place", entry.row) if entry.words[1:] else None
            if entry.row.law:
                if section == "immediate":
                    raise entry.fault("a timer belongs among the timed transitions, not the immediate ones", "dist")
                layout.timers.append(len(layout.transitions))
            clauses = {word: at for at, word in enumerate(entry.row.keywords[1:], 0 if entry.row.law else 1)}
            if len(clauses) < len(entry.row.keywords) - 1:
                raise entry.fault("a transition has at most one guard and one priority")
            arcs: dict[str, list[tuple[int, Entry]]] = {kind: [] for kind in ARC_KINDS}
            layout.transitions.append(Transition(entry, section == "immediate", place, clauses, arcs))
    for kind in ARC_KINDS:
        for entry in entries(model.section(kind), scope):
            place_word, name = entry.words[::-1] if kind == "output" else entry.words
            place = model.find(layout.places, place_word, "place", entry.row)
            layout.transitions[model.find(layout.numbers, name, "transition", entry.row)].arcs[kind].append(
                (place, entry)
            )
    return layout


def _define(table: dict[str, int], entry: Entry) -> None:
    if entry.words[0] in table:
        raise entry.fault(f"'{entry.words[0]}' is defined twice", entry.words[0])
    table[entry.words[0]] = len(table)


def net_sketch(name: str, layout: NetLayout) -> Sketch:
    sketch = Sketch(name, [], [])
    for at, entry in enumerate(layout.tokens):
        tokens = "" if entry.text() == "0" else f"\n{entry.text()}"
        sketch.nodes.append(SketchNode(f"place {at}", entry.words[0] + tokens, "place"))
    for at, transition in enumerate(layout.transitions):
        entry, key = transition.entry, f"transition {at}"
        lines = [transition.name, " per token in ".join([entry.text(), *entry.words[1:]])]
        lines += [f"{word} {entry.text(position)}" for position, word in enumerate(transition.clauses, 1)]
        sketch.nodes.append(SketchNode(key, "\n".join(lines), "immediate" if transition.immediate else "timed"))
        for kind, arcs in transition.arcs.items():
            for place, arc in arcs:
                tail, head = (key, f"place {place}") if kind == "output" else (f"place {place}", key)
                label = "" if arc.text() == "1" else arc.text()
                sketch.edges.append(SketchEdge(tail, head, label, "circle" if kind == "inhibitor" else "arrow"))
    return sketch
