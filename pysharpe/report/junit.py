"""The report that CI systems read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple
from xml.etree import ElementTree

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Verdict(NamedTuple):
    deck: str
    status: Literal["ok", "updated", "FAIL", "ERROR"]
    details: str = ""
    warnings: str = ""
    seconds: float = 0.0


def junit(verdicts: Sequence[Verdict]) -> bytes:
    statuses = [verdict.status for verdict in verdicts]
    totals = {
        "tests": str(len(verdicts)),
        "failures": str(statuses.count("FAIL")),
        "errors": str(statuses.count("ERROR")),
    }
    totals["time"] = f"{sum(verdict.seconds for verdict in verdicts):.3f}"
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, name="pysharpe check")
    for verdict in verdicts:
        deck, details, warnings = (
            _NOT_IN_XML.sub("?", text) for text in (verdict.deck, verdict.details, verdict.warnings)
        )
        case = ElementTree.SubElement(suite, "testcase", classname="pysharpe", name=deck, time=f"{verdict.seconds:.3f}")
        if tag := {"FAIL": "failure", "ERROR": "error"}.get(verdict.status):
            ElementTree.SubElement(case, tag, message=details.partition("\n")[0]).text = details
        if warnings:
            ElementTree.SubElement(case, "system-err").text = warnings
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"
