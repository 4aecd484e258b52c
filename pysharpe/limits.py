"""The stated limits on input. Those that a real model could meet are options."""

MAX_FILE_BYTES = 200_000_000
MAX_BLOCK_DEPTH = 100  # loops, ifs and includes inside one another
MAX_CALL_DEPTH = 10_000  # functions and vars that are being evaluated
MAX_MODEL_DEPTH = 2_000  # levels of a hierarchy
MAX_ROWS = 10_000_000  # that a loop in a model may make
MAX_DIGITS = 100


class Limits:
    """The most passes of a loop (times those of the loops around it), states of a model, and nodes of a diagram."""

    def __init__(self, *, passes: int = 100_000_000, states: int = 10_000_000, nodes: int = 30_000_000) -> None:
        self.passes, self.states, self.nodes = passes, states, nodes

    def __repr__(self) -> str:
        return f"Limits(passes={self.passes}, states={self.states}, nodes={self.nodes})"
