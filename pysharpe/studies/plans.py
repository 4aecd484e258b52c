"""What a study is to do, as the command line gives it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysharpe.errors import respelling
from pysharpe.values import Floats

MAX_CASES = 10_000_000  # of a sweep, times the samples at each of its points
_RANGE_FORMS = "a list such as 1,2,5, or low:high:count, or low:high:count:log"
_NORMAL_95 = 1.6448536269514722  # the 95% point of the standard normal distribution


class Axis(NamedTuple):
    name: str
    values: Floats
    log: bool


class Uncertain(NamedTuple):
    name: str
    family: str
    parameters: tuple[float, ...]

    def quantiles(self, levels: Floats) -> Floats:
        return _FAMILIES[self.family].quantiles(levels, *self.parameters)


class Plan(NamedTuple):
    axes: tuple[Axis, ...] = ()
    sensitivity: bool = False
    uncertain: tuple[Uncertain, ...] = ()
    samples: int = 4096
    seed: int = 0

    @property
    def points(self) -> int:
        return math.prod(len(axis.values) for axis in self.axes)

    def check(self) -> None:
        """Raises `ValueError`, as do the parsers below."""
        if (cases := self.points * (self.samples if self.uncertain else 1)) > MAX_CASES:
            raise ValueError(too_many(cases))

    def grid(self, start: int, stop: int) -> dict[str, Floats]:
        """Some points of the sweep, in which the last axis runs fastest."""
        shape = [len(axis.values) for axis in self.axes]
        positions = np.unravel_index(np.arange(start, stop), shape) if shape else ()
        return {axis.name: axis.values[at] for axis, at in zip(self.axes, positions, strict=True)}


def too_many(cases: float) -> str:
    return f"the study has {cases:,.0f} cases, and the limit is {MAX_CASES:,}"


def _number(text: str, expected: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{text.strip()!r} is not a number; expected {expected}")


def parse_axis(name: str, text: str) -> Axis:
    if ":" not in text:
        return Axis(name, np.array([_number(each, _RANGE_FORMS) for each in text.split(",")]), False)
    fields = [field.strip() for field in text.split(":")]
    if len(fields) < 3 or [field.lower() for field in fields[3:]] not in ([], ["log"]):
        raise ValueError(f"{text!r} is not a range; expected {_RANGE_FORMS}")
    (low, high, count), log = (_number(field, _RANGE_FORMS) for field in fields[:3]), len(fields) == 4
    if count % 1 or count < 2 - (low == high):
        raise ValueError(f"the count in low:high:count must be a whole number from 2 up, not {fields[2]}")
    if count > MAX_CASES:
        raise ValueError(too_many(count))
    if log and min(low, high) <= 0:
        raise ValueError("both ends of a log range must be above 0")
    values = _tidied((np.geomspace if log else np.linspace)(low, high, int(count)), log)
    values[[0, -1]] = low, high
    return Axis(name, values, log)


def _tidied(values: Floats, log: bool) -> Floats:
    """Short decimals where only rounding hides them, so that 0.1:0.5:5 has the deck's 0.3."""
    sizes = np.abs(values) if log else np.abs(values).max() + 0 * values
    digits = 11 - np.floor(np.log10(np.maximum(sizes, 1e-200)))
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.abs(digits)
        short = np.where(digits > 0, np.round(values * scale) / scale, np.round(values / scale) * scale)
    return np.where(np.abs(short - values) <= 8e-15 * sizes, short, values) + 0.0


class _Family(NamedTuple):
    parameters: str
    need: str
    allowed: Callable[..., bool]
    quantiles: Callable[..., Floats]


def _special(name: str) -> Callable[..., Floats]:
    from scipy import special

    return getattr(special, name)


def _triangular(levels: Floats, low: float, mode: float, high: float) -> Floats:
    rising = low + np.sqrt(levels * (high - low) * (mode - low))
    falling = high - np.sqrt((1 - levels) * (high - low) * (high - mode))
    return np.where(levels * (high - low) < mode - low, rising, falling)


_FAMILIES = {
    "uniform": _Family("low, high", "low < high", lambda a, b: a < b, lambda u, a, b: a + u * (b - a)),
    "loguniform": _Family("low, high", "0 < low < high", lambda a, b: 0 < a < b, lambda u, a, b: a * (b / a) ** u),
    "triangular": _Family(
        "low, mode, high", "low <= mode <= high and low < high", lambda a, m, b: a <= m <= b and a < b, _triangular
    ),
    "normal": _Family("mean, sd", "sd > 0", lambda _, sd: sd > 0, lambda u, mean, sd: mean + sd * _special("ndtri")(u)),
    "lognormal": _Family(
        "mu, sigma", "sigma > 0", lambda _, s: s > 0, lambda u, mu, sigma: np.exp(mu + sigma * _special("ndtri")(u))
    ),
    "errorfactor": _Family(
        "median, factor",
        "median > 0 and factor > 1",
        lambda median, factor: median > 0 and factor > 1,
        lambda u, median, factor: median * factor ** (_special("ndtri")(u) / _NORMAL_95),
    ),
    "gamma": _Family(
        "shape, rate", "both above 0", lambda k, r: min(k, r) > 0, lambda u, k, r: _special("gammaincinv")(k, u) / r
    ),
    "beta": _Family(
        "a, b", "both above 0", lambda a, b: min(a, b) > 0, lambda u, a, b: _special("betaincinv")(a, b, u)
    ),
}


def parse_uncertain(name: str, text: str) -> Uncertain:
    call = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
    if not call or (family := call[1].lower()) not in _FAMILIES:
        forms = ", ".join(f"{each}({found.parameters})" for each, found in _FAMILIES.items())
        hint = respelling(call[1], _FAMILIES) if call else ""
        raise ValueError(f"{text!r} is not a distribution; expected one of {forms}{f'; {hint}' if hint else ''}")
    known, form = _FAMILIES[family], f"{family}({_FAMILIES[family].parameters})"
    parameters = tuple(_number(each, form) for each in call[2].split(","))
    if len(parameters) != known.parameters.count(",") + 1:
        raise ValueError(f"{text!r} has {len(parameters)} numbers; expected {form}")
    if not known.allowed(*parameters):
        raise ValueError(f"{form} needs {known.need}")
    return Uncertain(name, family, parameters)
