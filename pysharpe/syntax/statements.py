"""Statements that stand on one line."""

from __future__ import annotations

from typing import Any

from lark import Token

from pysharpe.errors import Fault, suggestion
from pysharpe.syntax import tree
from pysharpe.syntax.lines import LineParser, separators
from pysharpe.syntax.reader import after_keyword, keyword
from pysharpe.syntax.source import Line
from pysharpe.syntax.vocabulary import TOKEN_OF, takes_time


def one_line_statement(line: Line, rule: str, children: list[Any]) -> tree.Statement:
    """The statement for what the grammar's `rule` found in a line."""
    start = len(line.text) - len(line.text.lstrip())
    match rule, children:
        case "var", [name, value]:
            return tree.Var(line, str(name), tree.Expression(value, line))
        case "poly", [name, parameters, [law]]:
            return tree.Poly(line, str(name), parameters or (), tree.Law(law, line))
        case "expr", _:
            return _expr(line, children)
        case "show", [name, subject]:
            return tree.Show(line, tree.Measure(start, name.lower(), None, *subject))
        case "importance" | "rankcuts", [time, subject, *rest]:
            size = tree.Expression(rest[0], line) if rest else None
            label = " ".join(line.text[: _after_brackets(line.text)].replace("\\", " ").split())
            return tree.Show(line, tree.Measure(start, rule, time, *subject), label, size)
        case "type", [model]:
            return tree.Show(line, tree.Measure(start, "type", None, model.value, (), ()))
        case "eval", [subject, *bounds]:
            return _eval(line, tree.Measure(start, "cdf", None, *subject), bounds)
    words = [keyword(line), *(child.lower() for child in children if isinstance(child, Token))]
    value = None if isinstance(children[-1], Token) else tree.Expression(children[-1], line)
    return tree.Setting(line, tuple(dict.fromkeys(words)), value)


def _after_brackets(text: str) -> int:
    """Where the first bracket has been closed."""
    depth = 0
    for at, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == ")" and not depth:
            return at + 1
    return len(text)


def state_probabilities(line: Line, parser: LineParser) -> tree.StateProbabilities:
    start, readings = len(line.text) - len(line.text.lstrip()), []
    rules = [rule for rule in ("stateprobs_at", "stateprobs") if parser.parses(line, rule)]
    for rule in rules or ["stateprobs_at" if ";" in line.text else "stateprobs"]:
        *time, model, arguments = parser.parse(line, rule).children
        readings.append(tree.Measure(start, "stateprobs", time[0] if time else None, model.value, (), arguments or ()))
    return tree.StateProbabilities(line, tuple(readings), " ".join(line.text.replace("\\", " ").split()))


def _expr(line: Line, children: list[Any]) -> tree.Expr:
    commas = list(separators(line.text, 0))
    starts = [len(line.text) - len(after_keyword(line)), *(comma + 1 for comma in commas)]
    labels = tuple(line.text[start:stop] for start, stop in zip(starts, [*commas, None], strict=True))
    return tree.Expr(line, labels, tuple(tree.Expression(node, line) for node in children))


def _eval(line: Line, measure: tree.Measure, bounds: list[tree.Node]) -> tree.Eval:
    if len(bounds) == 4 and isinstance(function := bounds[3], tree.Name):
        known = ["cdf", "reward", *filter(takes_time, TOKEN_OF)]
        if function.name.lower() not in known:
            cause = f"eval tabulates 'reward' or a measure that takes a time, not '{function.name}'"
            raise Fault(cause, line.place(function.at, len(function.name)), hint=suggestion(function.name, known))
        measure, bounds = measure._replace(name=function.name.lower()), bounds[:3]
    if len(bounds) != 3:
        hint = "commas may separate them, as they must before a minus sign"
        raise Fault("eval needs three numbers: low, high and step", line.place(), hint=hint)
    low, high, step = (tree.Expression(node, line) for node in bounds)
    subject = line.text[line.text.index("(") + 1 : line.text.rindex(")", 0, bounds[0].at)]
    return tree.Eval(line, measure, tree.Range("t", low, high, step), f"{measure.name}({subject.strip()})")
