"""A model's definitions, and what each reference means."""

from __future__ import annotations

from typing import NamedTuple

from pysharpe.errors import suggestion
from pysharpe.formats.conversion import Conversion
from pysharpe.formats.openpsa.elements import Element

EVENTS = ("gate", "basic-event", "house-event")
_EVENT_TREES = ("define-event-tree", "define-initiating-event", "define-rule")
_DEFINITIONS = {f"define-{kind}": kind for kind in (*EVENTS, "parameter")}


class Definition(NamedTuple):
    kind: str
    name: str  # with its containers if it is private, so that it is unique
    path: tuple[str, ...]  # the fault tree and components around it
    element: Element
    group: Definition | None = None  # of common causes


class Model:
    def __init__(self, root: Element, deck: Conversion) -> None:
        self.events: dict[str, Definition] = {}
        self.parameters: dict[str, Definition] = {}
        self.members: dict[str, list[Definition]] = {}  # of each common-cause group
        self._by_path: dict[tuple[bool, str], Definition] = {}
        passed = [child for child in root.children if child.tag in _EVENT_TREES]
        if passed:
            deck.warn("event trees are passed over; only the fault trees are solved", passed[0].place)
        for child in root.children:
            if child.tag not in _EVENT_TREES:
                self._collect(child, (), private=False)

    def _collect(self, element: Element, path: tuple[str, ...], private: bool) -> None:
        if (role := element.attributes.get("role")) not in (None, "public", "private"):
            raise element.fault(f"the role '{role}' is neither public nor private")
        private = role == "private" if role else private
        if element.tag in ("model-data", "define-component" if path else "define-fault-tree"):
            element.allow("name", "role")
            inner = path if element.tag == "model-data" else (*path, element.need("name"))
            for child in element.children:
                self._collect(child, inner, private)
        elif element.tag in _DEFINITIONS:
            element.allow("name", "role", "unit")
            self._define(_definition(_DEFINITIONS[element.tag], element, path, private))
        elif element.tag == "define-CCF-group":
            element.allow("name", "role", "model")
            self._group(_definition("group", element, path, private), private)
        else:
            raise element.unsupported()

    def _group(self, group: Definition, private: bool) -> None:
        if group.name in self.members:
            raise group.element.fault(f"the group '{group.name}' is defined twice")
        members = self.members[group.name] = []
        for member in part(group.element, "members").several():
            if member.tag != "basic-event":
                raise member.unsupported()
            members.append(_definition(member.tag, member, group.path, private)._replace(group=group))
            self._define(members[-1])

    def _define(self, new: Definition) -> None:
        table = self.parameters if new.kind == "parameter" else self.events
        full = (new.kind == "parameter", ".".join([*new.path, new.element.need("name")]))
        if old := table.get(new.name) or self._by_path.get(full):
            first = old.element.place
            raise new.element.fault(f"'{new.name}' is defined twice, first on line {first.line} of {first.file}")
        table[new.name] = self._by_path[full] = new

    def find(self, reference: Element, path: tuple[str, ...]) -> Definition:
        """A name is looked for in its own container, then among the public names, then in the outer containers."""
        reference.allow("name", "type", "unit")
        reference.exactly(0)
        name, kind = reference.need("name"), reference.tag
        kind = reference.attributes.get("type", kind) if kind == "event" else kind
        table = self.parameters if reference.tag == "parameter" else self.events
        own, *outer = (
            self._by_path.get((reference.tag == "parameter", ".".join([*path[:depth], name])))
            for depth in range(len(path), -1, -1)
        )
        for found in (own, table.get(name), *outer[-1:], *outer):
            if found and kind in ("event", found.kind):
                return found
        hint = f"'{name}' is a {table[name].kind}" if name in table else suggestion(name, table)
        raise reference.fault(
            f"the {kind.replace('-', ' ')} '{name}' is not defined",
            hint or "if another file defines it, join the files with <xi:include>",
        )


def _definition(kind: str, element: Element, path: tuple[str, ...], private: bool) -> Definition:
    name = element.need("name")
    return Definition(kind, ".".join([*path, name]) if private else name, path, element)


def part(parent: Element, *tags: str) -> Element:
    found = [child for child in parent.children if child.tag in tags]
    if len(found) != 1:
        raise parent.fault(f"<{parent.tag}> needs one <{tags[0]}>, and has {len(found)}")
    return found[0]
