"""The Python interface."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from pysharpe import events
from pysharpe.errors import DeckError, DeckWarning
from pysharpe.formats import parse, parse_file
from pysharpe.interpreter import queries
from pysharpe.interpreter.options import Options
from pysharpe.interpreter.session import Session
from pysharpe.lazy import lazy
from pysharpe.limits import Limits
from pysharpe.report.records import Record, records_of
from pysharpe.report.text import TextReport
from pysharpe.syntax.tree import ParsedDeck
from pysharpe.values import Floats

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.figure import Figure

    from pysharpe.interpreter.state_space import StateSpace


def load(path: str | os.PathLike[str]) -> Deck:
    """Read a deck, or a file of another format. Raises `DeckError` if it cannot be read or has a syntax error."""
    return Deck(parse_file(path))


def loads(text: str, *, name: str = "<string>") -> Deck:
    """Read a deck from text. `name` appears in messages, and `include`s are relative to its folder."""
    return Deck(parse(text, name))


class _Recording(events.Collector):
    def __init__(self) -> None:
        super().__init__()
        self.events: list[tuple[events.Event, events.Origin]] = []

    def write(self, event: events.Event, origin: events.Origin) -> None:
        self.events.append((event, origin))

    def transcript(self, exponent_digits: int) -> str:
        parts: list[str] = []
        report = TextReport(parts.append, exponent_digits)
        for event, origin in self.events:
            report.write(event, origin)
        report.end_deck(self.warnings, None)
        return "".join(parts)


class _Warner(events.Monitor):
    def warning(self, warning: DeckWarning) -> None:
        import warnings

        warnings.warn(warning, stacklevel=2)


class Deck:
    """A deck that has been read, from `load` or `loads`. Its runs are independent of each other."""

    def __init__(self, parsed: ParsedDeck) -> None:
        if parsed.fault:
            raise parsed.fault.error(parsed.file)
        self._parsed = parsed

    def __repr__(self) -> str:
        return f"<Deck {self._parsed.file}>"

    def run(
        self,
        overrides: Mapping[str, float | str] | None = None,
        *,
        exponent_digits: Literal[2, 3] = 3,
        limits: Limits | None = None,
    ) -> Run:
        """Run every statement. Overrides are numbers or expressions, as for `--set`."""
        if exponent_digits not in (2, 3):
            raise ValueError("exponent_digits must be 2 or 3")
        recording = _Recording()
        session = Session(self._parsed, Options(overrides or {}, limits or Limits()), recording, recording)
        try:
            session.run_deck()
        except DeckError as error:
            error.transcript = recording.transcript(exponent_digits)
            raise
        session.scope.context.monitor = _Warner()
        return Run(session, recording, exponent_digits)

    def evaluate(self, expression: str, /, **values: ArrayLike) -> float | Floats:
        """As `Run.evaluate`, without working out what the deck prints."""
        return queries.evaluate(self._defined(_Warner()), expression, values)

    def _defined(self, monitor: events.Monitor) -> Session:
        session = Session(self._parsed, Options(), None, monitor)
        session.run_deck()
        return session

    @property
    def parameters(self) -> Mapping[str, float]:
        """The names that the top level binds, with their last values."""
        from pysharpe.studies.queries import parameters

        return parameters(self._parsed, Options())

    @property
    def models(self) -> Mapping[str, str]:
        """The kind of each model, such as "markov", by its name."""
        return queries.kinds(self._defined(events.Monitor()))

    def vary(self, expression: str, /, **values: ArrayLike | Executor) -> float | Floats:
        """As `evaluate`, but the values act as `--set`, so what is bound from them follows.

        Slow cases that cannot be solved together go to `executor=`, if one is given.
        """
        from pysharpe.studies.queries import vary

        given: dict[str, Any] = values
        spread = None
        if hasattr(executor := given.get("executor"), "submit"):
            from pysharpe.batching import spread as workers

            spread = functools.partial(workers.spread, given.pop("executor"))
        elif executor is None:
            given.pop("executor", None)
        return vary(self._parsed, expression, given, _Warner(), spread)

    def sensitivity(self, expression: str, /) -> Mapping[str, Sensitivity]:
        """For each parameter, by the falling size of its elasticity."""
        from pysharpe.studies.queries import effects

        found = effects(self._parsed, expression, _Warner())
        return {each.parameter: Sensitivity(derivative=each.derivative, elasticity=each.elasticity) for each in found}


@dataclass(frozen=True, slots=True, kw_only=True)
class Sensitivity:
    """df/dp, and p/f times that. Each is None where there is none."""

    derivative: float | None
    elasticity: float | None


class Run:
    """A finished run, from `Deck.run`. It keeps its solved models, so further questions are cheap."""

    def __init__(self, session: Session, recording: _Recording, exponent_digits: int) -> None:
        self._session, self._recording, self._exponent_digits = session, recording, exponent_digits
        self.warnings: tuple[DeckWarning, ...] = tuple(recording.warnings)

    @lazy
    def transcript(self) -> str:
        """What the command line prints."""
        return self._recording.transcript(self._exponent_digits)

    @lazy
    def records(self) -> tuple[Record, ...]:
        """Every value of `expr`, `eval`, `stateprobs`, `importance` and `rankcuts`, in full precision."""
        return tuple(self._records())

    def _records(self) -> Iterator[Record]:
        return (record for event, origin in self._recording.events for record in records_of(event, origin))

    def evaluate(self, expression: str, /, **values: ArrayLike) -> float | Floats:
        """An expression's value at the end of the deck: a float, or an array if any of `values` is one.

        Like loop indices, `values` hide variables of the same name, in models too.
        """
        return queries.evaluate(self._session, expression, values)

    def chain(self, name: str, /, *arguments: float) -> StateSpace:
        """A chain or net at the end of the deck: its `states`, `generator`, `initial` and `probabilities(t=None)`."""
        from pysharpe.interpreter.state_space import StateSpace

        return StateSpace(self._session, name, arguments)

    def to_frame(self) -> Any:
        """The records as a pandas `DataFrame`, with a column for each index."""
        from pysharpe.report.tables import data_frame

        return data_frame(self.records)

    def figure(self) -> Figure:
        """A new Matplotlib figure of what `--plot` draws."""
        import warnings
        from importlib.util import find_spec

        if find_spec("matplotlib") is None:
            raise ImportError("figure needs Matplotlib: pip install matplotlib")
        from pysharpe.report.plots import Plot

        plot = Plot()
        for event, origin in self._recording.events:
            plot.write(event, origin)
        if plot.empty:
            raise ValueError(
                plot.left_out or "there is nothing to plot: the deck has no 'eval', and no loop that prints"
            )
        figure = plot.figure()
        if plot.left_out:
            warnings.warn(plot.left_out, stacklevel=2)
        return figure

    def _repr_html_(self) -> str:
        """Formulas and sets are no records, so they follow the table as text."""
        from pysharpe.report.tables import html_output, html_table, html_text

        parts: list[str] = []
        report = TextReport(parts.append, self._exponent_digits)
        for event, origin in self._recording.events:
            if isinstance(event, events.Shown):
                report.write(event, origin)
        text, warned = "".join(parts), "\n".join(map(str, self.warnings))
        table = html_table(self._records())
        return html_output([table, html_text(text if table else self.transcript), html_text(warned)])
