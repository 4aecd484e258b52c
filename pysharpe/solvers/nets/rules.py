"""What exploration needs to know of a net."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from pysharpe.solvers.nets.markings import Markings
from pysharpe.values import Ints


class Firing(NamedTuple):
    """One transition in a batch of markings."""

    transition: int
    rows: Ints  # where it fires
    change: dict[int, int | Ints]  # of each place's tokens, for each of those rows
    idle: Ints  # where only a rate of zero keeps it from firing


Rules: TypeAlias = Callable[[Markings], list[Firing]]
