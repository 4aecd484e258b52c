"""Naming the cause of a syntax error."""

from __future__ import annotations

import re

from lark import UnexpectedInput

from pysharpe.errors import Fault
from pysharpe.syntax.grammar import line_parser
from pysharpe.syntax.source import Line

_BULLETS = "\u2022\u2023\u2043\u00b7\u25a0\u25a1\u25aa\u25ab\u25b6\u25ba\u25cb\u25cf\u25e6\u27a2\u2713\u00a7"
_SHAPES = {
    "bind": "bind name expression",
    "binding": "name expression",
    "var": "var name expression",
    "func": "func name(parameters) [expression]",
    "loop": "loop name, low, high[, step]",
    "eval": "eval(model[, state][; arguments]) low high step [function]",
    "edge": "from to expression",
    "timed_edge": "from to distribution",
    "link": "from to distribution",
    "pair": "name expression",
    "kofn": "kofn name k, n, input...",
    "transition": "name ind expression, or name dep place expression",
}
_CLOSING = {"COMMA": "','", "SEMICOLON": "';'", "RPAR": "')'", "$END": "the end of the line"}
_TOKEN_NAMES = {"NUMBER": "an expression", "NAME": "a name", "WORD": "a name", "$END": "the end of the line"}


def bullet_fault(line: Line) -> Fault | None:
    """The fault of a line that was pasted from a slide with its bullet."""
    text = line.text.lstrip()
    if text[0] in _BULLETS or "\uf000" <= text[0] <= "\uf8ff" or re.match(r"[-\u2014>o]\s+[^\W\d]", text):
        place = line.place(len(line.text) - len(text), 1)
        return Fault(f"the line starts with a bullet ({text[0]!r})", place, hint="remove the slide's bullets")
    return None


def explain(error: UnexpectedInput, line: Line, rule: str) -> Fault:
    text = line.text
    token = getattr(error, "token", None)
    ended = token is not None and token.type == "$END"
    at = len(text.rstrip()) if ended else error.pos_in_stream or 0
    if comma := re.search(r"[0-9]+$", text[:at]) and re.match(r",[0-9]+", text[at:]):
        number = re.sub(r"(?s).*?([0-9]+)$", r"\1", text[max(0, at - 40) : at]) + comma[0]
        hint = f"write {number.replace(',', '.')} with a decimal point"
        return Fault(f"'{number}' has a decimal comma", line.place(at, 1), hint=hint)
    if not text.lstrip().startswith(("o", "-")) and (bullet := bullet_fault(line)):
        return bullet
    found = "" if ended else str(token or text[at : at + 1])[:40]
    cause = "the line ends too soon" if ended else f"unexpected {found!r}"
    if ended and text.count("(") > text.count(")"):
        cause += ": a ')' is missing"
    elif expected := _expected(error):
        cause += f": expected {expected}"
    hint = f"a line here has the form: {_SHAPES[rule]}" if rule in _SHAPES else ""
    return Fault(cause, line.place(at, len(found) or 1), hint=hint)


def _expected(error: UnexpectedInput) -> str:
    accepted = error.interactive_parser.accepts()
    if "TIMES" in accepted or accepted & {"SEMICOLON", "RPAR"} == {"SEMICOLON"}:
        closing = (mark for name, mark in _CLOSING.items() if name in accepted)
        return " or ".join(["an operator", *closing])
    if "NUMBER" in accepted:
        return "an expression"
    if "GEN" in accepted:
        return "a distribution, such as exp(rate)"
    choices = set()
    for name in accepted:
        if name in _TOKEN_NAMES:
            choices.add(_TOKEN_NAMES[name])
        else:
            pattern = line_parser().get_terminal(name).pattern.value
            choices.update(f"'{word}'" for word in re.findall(r"\w{2,}|^\W$", pattern))
    return " or ".join(sorted(choices))
