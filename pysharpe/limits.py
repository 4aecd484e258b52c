"""The stated limits on input. Those that a real model could meet are options."""

from typing import NamedTuple

MAX_FILE_BYTES = 200_000_000
MAX_BLOCK_DEPTH = 100  # loops, ifs and includes inside one another
MAX_CALL_DEPTH = 10_000  # functions and vars that are being evaluated
MAX_MODEL_DEPTH = 2_000  # levels of a hierarchy
MAX_DIGITS = 100


class Limits(NamedTuple):
    passes: int = 100_000_000  # of a loop or sum, times those of the loops around it
    states: int = 10_000_000  # of a chain, or markings of a net
    nodes: int = 30_000_000  # of a decision diagram
