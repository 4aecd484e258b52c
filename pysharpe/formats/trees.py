"""What the readers of fault trees share: rows in an order that a deck allows, and the result at the mission time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator

from pysharpe.errors import Fault, Place
from pysharpe.formats.conversion import Conversion, unused

MISSION_TIME = "mission_time"
_KEYWORDS = ("and", "or", "not", "end", "gen", "cgen", "tgen", "cdf", "loop", "if", "else", "elseif", "while")
_SHOWN_IN_CYCLE = 8

Use = tuple[str, Place]  # a name, and where it is mentioned


def inputs_first(roots: Iterable[Use], inputs: Callable[[str], Iterable[Use]]) -> list[str]:
    """The roots and all that they use, each after its inputs. Trees can be too deep for recursion."""
    done: dict[str, None] = {}
    path: dict[str, None] = {}
    stack: list[Iterator[Use]] = [iter(roots)]
    while stack:
        if (use := next(stack[-1], None)) is None:
            stack.pop()
            if path:
                done[path.popitem()[0]] = None
        elif (name := use[0]) in path:
            cycle = list(path)[list(path).index(name) :]
            shown = [*cycle[:_SHOWN_IN_CYCLE], *["..."] * (len(cycle) > _SHOWN_IN_CYCLE), name]
            raise Fault(f"'{name}' depends on itself, by the cycle {' -> '.join(shown)}", use[1])
        elif name not in done:
            path[name] = None
            stack.append(iter(inputs(name)))
    return list(done)


def variables(names: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """A distinct variable of the deck for each name. Those that a deck allows stay as they are."""

    def allowed(name: str) -> str:
        word = re.sub(r"[^\w.]", "_", name)
        word = word if word[:1].isalpha() else f"p{word}"
        return f"{word}_" if word.lower() in _KEYWORDS else word

    taken = {MISSION_TIME, *reserved}
    return {name: unused(allowed(name), taken) for name in sorted(names, key=lambda name: allowed(name) != name)}


def write_start(deck: Conversion, mission_time: int, origin: Place) -> None:
    deck.add("format 8", origin)
    deck.add(f"bind {MISSION_TIME} {mission_time}", origin)


def write_result(deck: Conversion, model: str, origin: Place) -> None:
    deck.add(f"expr tvalue({MISSION_TIME}; {model})", origin)
