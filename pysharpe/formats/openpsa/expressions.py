"""Open-PSA's expressions as a deck's. A random deviate stands for its mean."""

from __future__ import annotations

import re

from pysharpe.formats.openpsa.elements import Element
from pysharpe.formats.openpsa.model import Model
from pysharpe.formats.trees import MISSION_TIME, Use, variables

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_TRUTH = {"true": "1", "1": "1", "false": "0", "0": "0"}
_STEEPEST = 10  # Weibull shape up to which scale^-shape is far from underflow
# At a test, SCRAM gives the value before it and `tested` the one after. This delay is five times what `tested` ignores.
_TEST_DELAY = f"1e-14 * {MISSION_TIME}"

_CHAINS = {"add": " + ", "sub": " - ", "mul": " * ", "div": " / ", "and": " and ", "or": " or "}
_COMPARISONS = {"eq": "==", "df": "!=", "lt": "<", "gt": ">", "leq": "<=", "geq": ">="}
_SAME_NAME = ["abs", "acos", "asin", "atan", "cos", "sin", "tan", "exp", "sqrt", "ceil", "floor"]
# By tag and number of arguments. Each argument is used once at most, so that nested ones do not multiply.
_FORMS = {
    **{(tag, 1): f"{tag}({{}})" for tag in (*_SAME_NAME, "log10", "cosh", "sinh", "tanh")},
    **{(tag, 2): f"({{}} {sign} {{}})" for tag, sign in _COMPARISONS.items()},
    ("pi", 0): "acos(-1)",
    ("neg", 1): "(-{})",
    ("not", 1): "(not {})",
    ("log", 1): "ln({})",
    ("pow", 2): "power({}, {})",
    ("mod", 2): "modulo({}, {})",
    ("ite", 3): "ite({}, {}, {})",
    ("exponential", 2): "(1 - exp(-{} * {}))",
    ("GLM", 4): "glm({}, {}, {}, {})",
    ("Weibull", 4): "weibull_at({}, {}, {}, {})",
    ("periodic-test", 4): "periodic_test({}, {}, {}, {})",
    ("periodic-test", 5): "repaired_test({}, {}, {}, {}, {})",
    ("uniform-deviate", 2): "(({} + {}) / 2)",
    ("normal-deviate", 2): "{}",
    ("lognormal-deviate", 3): "{}",
    ("lognormal-deviate", 2): "exp({} + {}^2 / 2)",
    ("gamma-deviate", 2): "({} * {})",
    ("beta-deviate", 2): "beta_mean({}, {})",
}
# What a deck lacks. A definition is written only if it is used.
_FUNCTIONS = {
    "log10": ["(x) ln(x) / ln(10)"],
    "cosh": ["(x) (exp(x) + exp(-x)) / 2"],
    "sinh": ["(x) ((1 - exp(-x)) - (1 - exp(x))) / 2"],
    "tanh": ["(x) ((x > 0) - (x < 0)) * (1 - exp(-2 * abs(x))) / (1 + exp(-2 * abs(x)))"],
    "modulo": [
        "(a, b) ((a > 0) - (a < 0)) * (floor(abs(a)) - floor(abs(b)) * floor(floor(abs(a)) / floor(abs(b))))",
    ],
    "ite": ["(c, a, b) (c != 0) * a + (c == 0) * b"],
    "glm": ["(g, l, m, t) g * exp(-(l + m) * t) + l / (l + m) * (1 - exp(-(l + m) * t))"],
    "weibull_at": ["(scale, shape, shift, t) 1 - exp(-power(max(t - shift, 0) / scale, shape))"],
    "periodic_test": [
        "(l, interval, first, t)",
        "  if t <= first",
        "    1 - exp(-l * t)",
        "  else",
        "    1 - exp(-l * (t - first - interval * (ceil((t - first) / interval) - 1)))",
        "  end",
        "end",
    ],
    # A unit that is down with probability u at a test is down d later with 1 - exp(-l d) + u * carried(l, m, d).
    "carried": [
        "(l, m, d)",
        "  if abs(m - l) * d < 1e-5",  # the quotient would lose five digits, and its limit is right to ten
        "    (1 - (l + m) * d / 2) * exp(-(l + m) * d / 2)",
        "  else",
        "    (m * exp(-m * d) - l * exp(-l * d)) / (m - l)",
        "  end",
        "end",
    ],
    "after_tests": ["(u, p, c, n) u * power(c, n) + p * (1 - power(c, n)) / (1 - c)"],
    "since_test": [
        "(l, m, interval, first, n, d) (1 - exp(-l * d)) + carried(l, m, d) * "
        "after_tests(1 - exp(-l * first), 1 - exp(-l * interval), carried(l, m, interval), n)"
    ],
    "repaired_test": [
        "(l, m, interval, first, t)",
        "  if t <= first or l == 0",
        "    1 - exp(-l * t)",
        "  else",
        "    since_test(l, m, interval, first, floor((t - first) / interval), "
        "max(0, t - first - interval * floor((t - first) / interval)))",
        "  end",
        "end",
    ],
    "beta_mean": ["(a, b) a / (a + b)"],
}
_CALLS = {"repaired_test": ("carried", "after_tests", "since_test")}
# The arguments that cannot be negative, and those that cannot be 0 either.
_NOT_NEGATIVE = {"exponential": (0, 1), "GLM": (0, 1, 2, 3), "Weibull": (2, 3), "periodic-test": (0, 2, 3, 4)}
_POSITIVE = {"Weibull": (0, 1), "periodic-test": (1,), "gamma-deviate": (0, 1), "beta-deviate": (0, 1)}


def truth(element: Element) -> str:
    element.allow("value")
    element.exactly(0)
    if (value := element.need("value").lower()) not in _TRUTH:
        raise element.fault(f"'{value}' is neither true nor false")
    return _TRUTH[value]


def literal(text: str) -> float | None:
    return float(bare) if _NUMBER.fullmatch(bare := text.strip("()")) else None


class Expressions:
    """Each text can stand as an operand. `uses` gathers the parameters that are read."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._called: set[str] = set()
        self.uses: list[Use] = []
        reserved = [*_FUNCTIONS, *_SAME_NAME, "ln", "power", "min", "max"]
        self.variables = variables(model.parameters, reserved)
        houses = (name for name, event in model.events.items() if event.kind == "house-event")
        self.switches = variables(houses, [*reserved, *self.variables.values()])

    def functions(self) -> list[str]:
        used = ((name, lines) for name, lines in _FUNCTIONS.items() if name in self._called)
        return [line for name, (first, *rest) in used for line in (f"func {name}{first}", *rest)]

    def distribution(self, element: Element, path: tuple[str, ...]) -> str:
        """One in time where a deck has it, and else the probability at the mission time."""
        if element.children and element.children[-1].tag == "system-mission-time":
            given = self._arguments(element, path)
            match element.tag, [literal(text) for text in given[:-1]]:
                case "exponential", [_]:
                    return f"exp({given[0]})"
                case "periodic-test", [_, _, _]:
                    return f"tested({given[0]}, {given[1]}, {given[2]} + {_TEST_DELAY})"
                case "GLM", [0, _, _]:
                    return f"inst_unavail({given[1]}, {given[2]})"
                case "Weibull", [_, float(shape), 0] if shape <= _STEEPEST:
                    return f"weibull(power({given[0]}, -{given[1]}), {given[1]})"
        return f"prob({self.text(element, path)})"

    def text(self, element: Element, path: tuple[str, ...]) -> str:
        match element.tag:
            case "float" | "int":
                element.allow("value")
                element.exactly(0)
                if not _NUMBER.fullmatch(value := element.need("value")):
                    raise element.fault(f"'{value}' is not a number")
                return f"({value})" if value[0] in "+-" else value
            case "bool" | "constant":
                return truth(element)
            case "parameter":
                name = self._model.find(element, path).name
                self.uses.append((name, element.place))
                return self.variables[name]
            case "system-mission-time" | "mission-time":
                element.exactly(0)
                if element.attributes.get("unit", "hours") != "hours":
                    raise element.fault("a mission time in another unit than hours is not supported")
                return MISSION_TIME
            case "switch":
                return self._switch(element, path)
            case "histogram":
                return self._histogram(element, path)
        return self._operation(element, path)

    def _arguments(self, element: Element, path: tuple[str, ...]) -> list[str]:
        if element.tag in ("switch", "histogram"):
            return []
        element.allow()
        given = [self.text(child, path) for child in element.children]
        for at, value in enumerate(map(literal, given)):
            positive = at in _POSITIVE.get(element.tag, ())
            if value is not None and (
                value <= 0 if positive else value < 0 and at in _NOT_NEGATIVE.get(element.tag, ())
            ):
                rule = "be above 0" if positive else "not be negative"
                raise element.children[at].fault(f"this argument of <{element.tag}> must {rule}")
        return given

    def _operation(self, element: Element, path: tuple[str, ...]) -> str:
        tag, counts = element.tag, sorted(count for name, count in _FORMS if name == element.tag)
        if tag == "periodic-test" and len(element.children) == 11:
            raise element.fault("<periodic-test> with 11 arguments, for tests that take time, is not supported")
        if counts:
            form = _FORMS[tag, len(element.exactly(*counts))]
            called = form.partition("(")[0]
            self._called.update([called, *_CALLS.get(called, ())])
            return form.format(*self._arguments(element, path))
        if tag not in (*_CHAINS, "min", "max", "mean"):
            raise element.unsupported()
        element.several()
        given = self._arguments(element, path)
        if tag in _CHAINS:
            if len(given) == 1 and tag not in ("add", "mul"):
                raise element.fault(f"<{tag}> takes two elements or more")
            return f"({_CHAINS[tag].join(given)})"
        return f"(({' + '.join(given)}) / {len(given)})" if tag == "mean" else f"{tag}({', '.join(given)})"

    def _pairs(self, elements: list[Element], tag: str, path: tuple[str, ...]) -> list[list[str]]:
        for element in elements:
            if element.tag != tag:
                raise element.fault(f"expected <{tag}>, not <{element.tag}>")
        return [[self.text(child, path) for child in element.exactly(2)] for element in elements]

    def _switch(self, element: Element, path: tuple[str, ...]) -> str:
        *cases, default = element.several()
        self._called.add("ite")
        opened = "".join(f"ite({condition}, {value}, " for condition, value in self._pairs(cases, "case", path))
        return f"{opened}{self.text(default, path)}{')' * len(cases)}"

    def _histogram(self, element: Element, path: tuple[str, ...]) -> str:
        """The lower bound comes first. Each bin then has its upper bound and its weight."""
        first, *bins = element.several()
        if not bins:
            raise element.fault("<histogram> has no <bin>")
        if nested := next((inner for child in element.children for inner in _within(child, "histogram")), None):
            raise nested.unsupported()  # each level would double the text
        low, terms, weights = self.text(first, path), [], []
        for high, weight in self._pairs(bins, "bin", path):
            terms.append(f"{weight} * ({low} + {high})")
            weights.append(weight)
            low = high
        return f"(({' + '.join(terms)}) / (2 * ({' + '.join(weights)})))"


def _within(element: Element, tag: str) -> list[Element]:
    return [element] if element.tag == tag else [found for child in element.children for found in _within(child, tag)]
