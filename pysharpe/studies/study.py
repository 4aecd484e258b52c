"""A whole study of one deck, as events."""

from __future__ import annotations

import numpy as np

from pysharpe import events
from pysharpe.interpreter.options import Options
from pysharpe.studies.cases import Runner, Spread
from pysharpe.studies.plans import Plan
from pysharpe.studies.sensitivity import sensitivities
from pysharpe.studies.session import Once
from pysharpe.studies.uncertainty import uncertainties
from pysharpe.syntax.tree import ParsedDeck


def run_study(
    deck: ParsedDeck,
    options: Options,
    plan: Plan,
    report: events.Report,
    monitor: events.Monitor,
    spread: Spread | None,
) -> None:
    """Raises `DeckError`, after reporting all that comes before it. Other studies are made at each point of a sweep."""
    monitor = Once(monitor)
    runner = Runner(deck, options, [a.name for a in plan.axes] + [u.name for u in plan.uncertain], monitor, spread)
    if not (plan.sensitivity or plan.uncertain):
        swept = tuple(events.Swept(axis.name, len(axis.values), axis.log) for axis in plan.axes)
        for cases, printed in runner.run(plan.points, plan.grid):
            sweep = events.Sweep(swept, np.column_stack(list(cases.values())), printed.outputs, printed.values)
            report.write(sweep, printed.outputs[0].origin._replace(indices=()))
        return
    for point in range(plan.points):
        fixed = {name: float(values[0]) for name, values in plan.grid(point, point + 1).items()}
        parts = [
            sensitivities(deck, options._replace(overrides={**options.overrides, **fixed}), monitor)
            if plan.sensitivity
            else (),
            uncertainties(runner, plan, fixed, deck.file, monitor) if plan.uncertain else (),
        ]
        for event, origin in (each for part in parts for each in part):
            report.write(event, origin._replace(indices=(*fixed.items(), *origin.indices)))
