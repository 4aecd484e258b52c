"""What a running deck produces. Events stream to a report, of which SHARPE's text is one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from pysharpe.errors import DeckWarning
from pysharpe.values import Floats, Ints, Value

LEVELS = ("0.025", "0.05", "0.5", "0.95", "0.975")  # of the quantiles of an uncertain result


class Style(NamedTuple):
    """How the deck wants numbers printed: `format`, `epsilon results` and `imag`."""

    digits: int = 4
    floor: float = 0.0
    imaginary: bool = False


class Origin(NamedTuple):
    """The statement behind an event, and the loops around it, outermost first."""

    file: str
    line: int
    indices: tuple[tuple[str, float], ...]
    style: Style


class Values(NamedTuple):
    """An `expr` statement. Labels are verbatim, blanks included."""

    labels: tuple[str, ...]
    values: tuple[Value, ...]


class Text(NamedTuple):
    """Lines from `echo`, `type` or `info`."""

    text: str


class Pass(NamedTuple):
    """The start of a pass of the innermost loop in the origin's indices."""


class Binding(NamedTuple):
    """A `bind` inside a loop."""

    name: str
    value: Value


class Passes(NamedTuple):
    """Many passes of a loop at once. The values in `body` are arrays, with one number for each pass."""

    name: str
    points: Floats
    body: tuple[tuple[Values | Binding | Text, Origin], ...]


class Table(NamedTuple):
    """Rows of an `eval` table. A long table comes in several events, of which one is `first`, one `last`."""

    label: str
    model: str
    parts: tuple[str, ...]
    function: str  # "cdf", "reward" or the name of a measure
    points: Floats
    values: Floats
    first: bool
    last: bool

    @property
    def variable(self) -> str:
        return table_variable(self.function)


def table_variable(function: str) -> str:
    return "r" if function in ("reward", "rvalue", "mission") else "t"


class Term(NamedTuple):
    """coefficient * t^power * e^(exponent * t). A complex term is followed by its conjugate."""

    coefficient: complex
    power: int
    exponent: complex


class Formula(NamedTuple):
    """The result of `cdf`, `lcdf` or `reward`, with its terms in the order of printing."""

    kind: Literal["cdf", "reward", "absorbing", "leaving", "transient", "path"]
    model: str
    state: str | None  # for a path: its nodes
    terms: tuple[Term, ...]
    probability: float | None = None  # of entering the state, or of taking the path
    at_zero: float = 0.0
    continuous: float = 1.0
    at_infinity: float = 0.0
    mean: float | None = None
    variance: float | None = None


class MinimalSets(NamedTuple):
    """The result of `mincuts` or `minpaths`. `sets` may stop short of the number in `counts`."""

    kind: Literal["cut", "path"]
    model: str
    counts: tuple[tuple[int, int], ...]  # (order, how many sets)
    sets: tuple[tuple[str, ...], ...]


class Products(NamedTuple):
    """The result of `pqcdf`: disjoint products of (event, whether it has failed)."""

    model: str
    products: tuple[tuple[tuple[str, bool], ...], ...]


class EventImportance(NamedTuple):
    """A risk worth may be infinite, and is None where it is 0 / 0."""

    event: str
    probability: float
    birnbaum: float
    criticality: float
    diagnosis: float
    raw: float | None
    rrw: float | None


class Importance(NamedTuple):
    """The result of `importance`, by falling criticality. `probability` is the system's."""

    label: str
    model: str
    time: float
    probability: float
    events: tuple[EventImportance, ...]


class RankedSet(NamedTuple):
    """`share` is the set's probability over the system's, or None where that is 0."""

    events: tuple[str, ...]
    probability: float
    share: float | None


class RankedSets(NamedTuple):
    """The result of `rankcuts`: the most probable of `total` minimal cut sets."""

    label: str
    model: str
    gate: str | None
    time: float
    probability: float
    total: int
    sets: tuple[RankedSet, ...]


class Output(NamedTuple):
    """One value that a deck prints: an item of `expr` in one pass of its loops, or a row of `eval`."""

    label: str
    origin: Origin


class Swept(NamedTuple):
    """A parameter of a sweep, with the number of its values."""

    name: str
    size: int
    log: bool


class Sweep(NamedTuple):
    """Some cases of a sweep, in order. Each is a row of `points`, by axis, and of `values`, by output."""

    axes: tuple[Swept, ...]
    points: Floats
    outputs: tuple[Output, ...]
    values: Floats


class Effect(NamedTuple):
    """What a parameter does to a result. None means that there is no such number. `error` is the derivative's."""

    parameter: str
    value: float
    derivative: float | None
    elasticity: float | None
    error: float | None


class Sensitivity(NamedTuple):
    """One printed value, with the effects on it by falling size."""

    label: str
    value: float
    effects: tuple[Effect, ...]


class Statistic(NamedTuple):
    """A figure from a sample, with its standard error."""

    value: float
    error: float


class Histogram(NamedTuple):
    edges: Floats
    counts: Ints
    log: bool  # whether the edges are evenly spaced in their logarithm


class Uncertainty(NamedTuple):
    """The distribution of one printed value. The keys of `quantiles` are `LEVELS`."""

    label: str
    samples: int
    mean: Statistic
    deviation: Statistic
    quantiles: dict[str, Statistic]
    histogram: Histogram


Ranked: TypeAlias = Importance | RankedSets
Shown: TypeAlias = Formula | MinimalSets | Products | Ranked
Study: TypeAlias = Sweep | Sensitivity | Uncertainty
Event: TypeAlias = Values | Text | Pass | Binding | Passes | Table | Shown | Study


class Report(Protocol):
    def write(self, event: Event, origin: Origin) -> None: ...


class Monitor:
    """Where a run sends what is not a result. This one drops it all."""

    def warning(self, warning: DeckWarning) -> None:
        """Something doubtful in the deck."""

    def note(self, text: str) -> None:
        """A remark under `verbose on`."""

    def progress(self, text: str) -> None:
        """The state of long work. Called often; each text replaces the last."""


class Collector(Monitor):
    """Keeps the warnings, and passes everything on to another monitor."""

    def __init__(self, monitor: Monitor | None = None) -> None:
        self._monitor = monitor or Monitor()
        self.warnings: list[DeckWarning] = []

    def warning(self, warning: DeckWarning) -> None:
        self.warnings.append(warning)
        self._monitor.warning(warning)

    def note(self, text: str) -> None:
        self._monitor.note(text)

    def progress(self, text: str) -> None:
        self._monitor.progress(text)


def single_passes(block: Passes, origin: Origin) -> Iterator[tuple[Event, Origin]]:
    """The events that a block of passes stands for."""
    for row, point in enumerate(block.points.tolist()):
        indices = (*origin.indices, (block.name, point))
        yield Pass(), origin._replace(indices=indices)
        for event, source in block.body:
            if isinstance(event, Values):
                event = Values(event.labels, tuple(float(np.asarray(v)[row]) for v in event.values))
            elif isinstance(event, Binding):
                event = Binding(event.name, float(np.asarray(event.value)[row]))
            yield event, source._replace(indices=indices)
