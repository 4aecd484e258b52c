"""Sketches as Graphviz DOT."""

from __future__ import annotations

from collections.abc import Iterator

from pysharpe.sketch import Sketch

_ROLES = {
    "state": "shape=ellipse",
    "final": "shape=ellipse, peripheries=2",
    "event": "shape=ellipse",
    "gate": "shape=box, style=rounded",
    "unit": "shape=box",
    "junction": "shape=point",
    "place": "shape=ellipse",
    "timed": "shape=box",
    "immediate": "shape=box, style=filled, fillcolor=black, fontcolor=white",
}
# The nearest that Graphviz has to the symbols of IEC 61025: a flat base for AND, and a pointed top for OR.
_SYMBOLS = {
    "and": "shape=house",
    "or": "shape=triangle",
    "kofn": "shape=trapezium",
    "not": "shape=invtriangle",
    "pand": "shape=house, peripheries=2",
    "spare": "shape=box3d",
    "fdep": "shape=cds",
    "seq": "shape=rarrow",
}
_SYMBOLS |= {f"n{kind}": f"{_SYMBOLS[kind]}, style=filled, fillcolor=lightgrey" for kind in ("and", "or", "kofn")}
_ENDS = {"arrow": "", "plain": ", dir=none", "both": ", dir=both", "circle": ", arrowhead=odot"}
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n"})
_LONGEST = 2000  # Graphviz refuses very long strings


def dot(sketches: list[Sketch]) -> str:
    """One graph, with a cluster for each model if there are several."""
    direction = "TB" if all(sketch.downward for sketch in sketches) else "LR"
    lines = [f"digraph {_quoted(sketches[0].name) if len(sketches) == 1 else 'models'} {{", f"  rankdir={direction};"]
    for at, sketch in enumerate(sketches):
        body = [f"  {line};" for line in _statements(sketch, f"m{at}n")]
        lines += body if len(sketches) == 1 else [f"  subgraph cluster_{at} {{", *(f"  {line}" for line in body), "  }"]
    return "\n".join([*lines, "}\n"])


def _statements(sketch: Sketch, prefix: str) -> Iterator[str]:
    """Nodes are numbered, so a deck's words appear only as quoted labels."""
    ids = {node.key: f"{prefix}{at}" for at, node in enumerate(sketch.nodes)}
    yield f"label={_quoted(sketch.name)}"
    for node in sketch.nodes:
        yield f"{ids[node.key]} [label={_quoted(node.label)}, {_SYMBOLS.get(node.kind) or _ROLES[node.role]}]"
    for edge in sketch.edges:
        for end in (edge.source, edge.target):
            if end not in ids:
                ids[end] = f"{prefix}{len(ids)}"
                yield f"{ids[end]} [label={_quoted(end)}, style=dashed]"
        yield f"{ids[edge.source]} -> {ids[edge.target]} [label={_quoted(edge.label)}{_ENDS[edge.end]}]"


def _quoted(text: str) -> str:
    return f'"{(text if len(text) <= _LONGEST else text[:_LONGEST] + " ...").translate(_ESCAPES)}"'
