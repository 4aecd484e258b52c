"""A model as a picture: what was typed, with no numbers worked out."""

from typing import Literal, NamedTuple, TypeAlias

Role: TypeAlias = Literal["state", "final", "event", "gate", "unit", "junction", "place", "timed", "immediate"]


class SketchNode(NamedTuple):
    key: str
    label: str
    role: Role
    kind: str = ""  # the keyword of a fault tree's row, which chooses its symbol


class SketchEdge(NamedTuple):
    source: str
    target: str
    label: str = ""
    end: Literal["arrow", "plain", "both", "circle"] = "arrow"


class Sketch(NamedTuple):
    name: str
    nodes: list[SketchNode]
    edges: list[SketchEdge]
    downward: bool = False
