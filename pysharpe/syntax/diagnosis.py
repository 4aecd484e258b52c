"""Naming the cause of a syntax error."""

from __future__ import annotations

import re

from lark import UnexpectedInput

from pysharpe.errors import Fault
from pysharpe.syntax.grammar import line_parser
from pysharpe.syntax.source import Line
from pysharpe.syntax.vocabulary import TOKEN_OF

_BULLETS = "\u2022\u2023\u2043\u00b7\u25a0\u25a1\u25aa\u25ab\u25b6\u25ba\u25cb\u25cf\u25e6\u27a2\u2713\u00a7"
_SHAPES = {
    "bind": "bind name expression",
    "binding": "name expression",
    "var": "var name expression",
    "func": "func name(parameters) [expression]",
    "loop": "loop name, low, high[, step]",
    "eval": "eval(model[, state][; arguments]) low high step [function]",
    **dict.fromkeys(["stateprobs", "stateprobs_at"], "stateprobs([time;] model[; arguments])"),
    "importance": "importance(time; model[; arguments])",
    "rankcuts": "rankcuts(time; model[, gate][; arguments]) [count]",
    "edge": "from to expression",
    "timed_edge": "from to distribution",
    "link": "from to distribution",
    "pair": "name expression",
    "kofn": "kofn name k, n, input...",
    "transition": "name ind expression, or name dep place expression",
}
_CLOSING = {"COMMA": "','", "SEMICOLON": "';'", "RPAR": "')'", "$END": "the end of the line"}
_TOKEN_NAMES = {"NUMBER": "an expression", "NAME": "a name", "WORD": "a name", "$END": "the end of the line"}
_OTHER_COMMENT = re.compile(r"(?:^|\s)(?:#(?!\s*\()|//|/\*|%|--|!(?!=)|\*\s*[^\W\d][\w.]*\s+\w)|;[^()]*$")
_TIMED_CALL = re.compile(r"([^\W\d][\w.]*)\s*\([^;()]*$")
_COMMENT_HINT = "a comment has a line of its own, which starts with '*'"


def comment_hint(line: Line, listing: bool = False) -> str:
    """For a faulty line that seems to hold a comment in another language's style, or after a statement.

    In a `listing` of names, a '*' cannot be a product.
    """
    return _COMMENT_HINT if _OTHER_COMMENT.search(line.text) or (listing and " *" in line.text) else ""


def trailing_word_hint(line: Line, at: int) -> str:
    """For an unknown name at some offset, which may be a comment of one word, as in `bind x 1 * note`."""
    alone = line.text[:at].rstrip().endswith((" *", "\t*")) and line.text[at:].strip().isalpha()
    return f"if that is a note: {_COMMENT_HINT}" if alone else ""


def _operator_hint(before: str, after: str) -> str:
    """For the text before and after the point of failure."""
    if before.endswith("*") and after.startswith("*"):
        base, power = re.search(r"[\w.]*$", before[-41:-1]), re.match(r"[\w.]*", after[1:41])
        return f"a power is written with '^', as in {(base and base[0]) or 'x'}^{(power and power[0]) or 'y'}"
    if (left := re.search(r"(?<![\w.])[0-9.]+$", before[-40:])) and (right := re.match(r"[^\W\d][\w.]*", after[:40])):
        return f"a product needs its '*', as in {left[0]}*{right[0]}"
    if (call := _TIMED_CALL.search(before[-200:])) and TOKEN_OF.get(call[1].lower()) == "TIMED_MEASURE":
        return time_hint(call[1])
    return ""


def time_hint(measure: str, model: str = "model") -> str:
    return f"the time comes first, and then a ';', as in {measure}(t; {model})"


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
    shape = f"a line here has the form: {_SHAPES[rule]}" if rule in _SHAPES else ""
    hint = _operator_hint(text[:at], text[at:]) or comment_hint(line) or shape
    if rule == "show" and re.fullmatch(r"(?is)\s*reward(\s+default\b.*|\s*)", text):
        hint = "a chain's 'reward' section stands before the 'end' that closes its edges"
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
