"""What the report says of a deck besides its results: its parameters, and drawings of its models."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterator

import numpy as np

from pysharpe.errors import DeckError
from pysharpe.events import Monitor
from pysharpe.interpreter.options import Options
from pysharpe.interpreter.queries import kinds, sketches
from pysharpe.interpreter.session import Session
from pysharpe.report.dot import dot
from pysharpe.report.html import markup
from pysharpe.sketch import Sketch
from pysharpe.studies.plans import Axis, Plan
from pysharpe.studies.queries import parameters
from pysharpe.syntax.tree import ParsedDeck

MAX_DRAWINGS = 40
MAX_NODES, MAX_EDGES = 100, 300  # beyond which the labels are too small to read on a page
_DOT_SECONDS = 20
_LISTED = 10  # values of a sweep


def _two_values(plan: Plan) -> dict[str, tuple[float, float]]:
    """For each parameter that the study varies, a value to stand for it and one to see what follows it."""
    swept = {a.name: (float(a.values[0]), float(a.values[np.abs(a.values - a.values[0]).argmax()])) for a in plan.axes}
    drawn = {each.name: each.quantiles(np.array([0.5, 0.75])) for each in plan.uncertain}
    return swept | {name: (float(median), float(other)) for name, (median, other) in drawn.items()}


def _at(options: Options, values: dict[str, float]) -> Options:
    return options._replace(overrides={**options.overrides, **values})


def _first(options: Options, plan: Plan) -> Options:
    return _at(options, {name: first for name, (first, _) in _two_values(plan).items()})


def _range(axis: Axis) -> str:
    if len(axis.values) <= _LISTED:
        return ", ".join(f"{value:.10g}" for value in axis.values)
    return f"{len(axis.values):,} values from {axis.values.min():.10g} to {axis.values.max():.10g}"


def parameter_table(deck: ParsedDeck, options: Options, plan: Plan) -> str:
    first = _first(options, plan)
    follows: dict[str, list[str]] = {}
    try:
        values = parameters(deck, first)
        for varied, (_, other) in _two_values(plan).items():
            for name, value in parameters(deck, _at(first, {varied: other})).items():
                if value != values.get(name):
                    follows.setdefault(name, []).append(varied)
    except DeckError as error:
        return markup.note(f"They could not be worked out: {error.message}.")
    rows = {
        name: [f"{value:.15g}", "--set" if name in options.overrides else "the deck"] for name, value in values.items()
    }
    rows |= {name: ["varies", f"follows {', '.join(varied)}"] for name, varied in follows.items()}
    rows |= {axis.name: [_range(axis), "swept, on a log scale" if axis.log else "swept"] for axis in plan.axes}
    for name, family, numbers in plan.uncertain:
        sampling = f"uncertain: {plan.samples:,} samples, seed {plan.seed}"
        rows[name] = [f"{family}({', '.join(f'{each:.15g}' for each in numbers)})", sampling]
    if not rows:
        return markup.note("None.")
    table = markup.table(["parameter", "value", "source"], [[name, *cells] for name, cells in rows.items()])
    return table + markup.note("A name that is bound more than once is shown with its last value outside any loop.")


def drawings(deck: ParsedDeck, options: Options, plan: Plan) -> Iterator[str]:
    if (program := shutil.which("dot")) is None:
        yield markup.note("The models are not drawn, since Graphviz is not installed.")
        return
    session = Session(deck, _first(options, plan), None, Monitor())
    try:
        session.run_deck()
    except DeckError as error:
        yield markup.note(f"The models are not drawn: {error.message}.")
        return
    models = kinds(session)
    if not models:
        yield markup.note("None.")
    elif plan.axes or plan.uncertain:
        yield markup.note("Drawn at the first value of each swept parameter, and the median of each uncertain one.")
    for name, kind in list(models.items())[:MAX_DRAWINGS]:
        yield markup.element("h4", f"{kind} {name}")
        try:
            yield _drawing(program, *sketches(session, name))
        except DeckError as error:
            yield markup.note(f"Not drawn: {error.message}.")
    if len(models) > MAX_DRAWINGS:
        yield markup.note(f"Only the first {MAX_DRAWINGS} of {len(models):,} models are drawn.")


def _drawing(program: str, sketch: Sketch) -> str:
    if len(sketch.nodes) > MAX_NODES or len(sketch.edges) > MAX_EDGES:
        return markup.note(f"Too large to draw: {len(sketch.nodes):,} nodes and {len(sketch.edges):,} edges.")
    graph = dot([sketch]).encode(errors="replace")
    try:
        done = subprocess.run([program, "-Tsvg"], input=graph, capture_output=True, timeout=_DOT_SECONDS, check=True)
    except subprocess.TimeoutExpired:
        return markup.note(f"Not drawn: Graphviz took more than {_DOT_SECONDS} seconds.")
    except (OSError, subprocess.CalledProcessError):
        return markup.note("Not drawn: Graphviz failed.")
    return markup.image(done.stdout, f"Drawing of {sketch.name}")
