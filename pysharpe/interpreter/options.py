"""What a caller may choose about a run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from pysharpe.limits import Limits


class Options(NamedTuple):
    overrides: Mapping[str, float | str] = {}
    limits: Limits = Limits()
    verbose: bool = False
    uncond: bool = False  # the default for semi-Markov chains
    expressions: tuple[str, ...] = ()  # printed after the last statement, in place of all that the deck prints
