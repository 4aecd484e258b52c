"""A fault tree deck as Open-PSA XML, which SCRAM reads. For trees of `repeat` events with constant probabilities."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, SubElement, tostring


def open_psa(deck: str) -> bytes:
    root = Element("opsa-mef")
    tree, data = SubElement(root, "define-fault-tree", name="tree"), SubElement(root, "model-data")
    events = set()
    for kind, name, *rest in (words for line in deck.splitlines() if len(words := re.findall(r"[^\s,()]+", line)) > 2):
        if kind == "repeat":
            events.add(name)
            SubElement(SubElement(data, "define-basic-event", name=name), "float", value=rest[1])
        elif kind in ("and", "or", "not", "nand", "nor", "kofn"):
            gate = SubElement(tree, "define-gate", name=name)
            if kind == "kofn":
                gate, rest = SubElement(gate, "atleast", min=rest[0]), rest[2:]
            elif len(rest := list(dict.fromkeys(rest))) > 1 or kind == "not":
                gate = SubElement(gate, kind)
            for word in rest:
                SubElement(gate, "basic-event" if word in events else "gate", name=word)
    return tostring(root)
