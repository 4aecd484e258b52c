"""The distribution of every printed value, when parameters are uncertain.

The samples are several sets of scrambled Sobol points. Each set is scrambled independently, so their spread gives the
standard errors, which the points of a single set cannot (Owen, 1997).
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from pysharpe import events
from pysharpe.errors import DeckWarning, Fault, Place
from pysharpe.events import LEVELS
from pysharpe.studies.cases import Cases, Runner
from pysharpe.studies.plans import Plan
from pysharpe.values import Floats

MAX_HELD = 100_000_000  # samples times printed values, which the quantiles need all of: 800 MB
_SETS = 16  # their spread then gives a standard error to about a fifth
_BITS = 30  # of each coordinate, as SciPy has by default
_BINS = 50
_TAIL = 200  # the farthest sample in so many is the tail
_HEAVY = 1 / 3  # the tail's share of all distances from the median, as for a lognormal with an error factor of 35


class _Samples:
    """Drawn in order, as they are needed."""

    def __init__(self, plan: Plan, fixed: dict[str, float]) -> None:
        self._plan, self._fixed = plan, fixed
        self.ends = np.linspace(0, plan.samples, min(_SETS, plan.samples) + 1).round().astype(int)
        self._seeds = iter(np.random.SeedSequence(plan.seed).spawn(_SETS))

    def __call__(self, start: int, stop: int) -> Cases:
        from scipy.stats import qmc

        parts = []
        while start < stop:
            if start in self.ends:
                random = np.random.default_rng(next(self._seeds))
                self._points = qmc.Sobol(len(self._plan.uncertain), bits=_BITS, seed=random)
            end = min(stop, int(self.ends[self.ends > start][0]))
            with warnings.catch_warnings(action="ignore"):  # of counts that are not a power of 2
                parts.append(self._points.random(end - start))
            start = end
        levels = np.vstack(parts).T + 2.0 ** -(_BITS + 1)  # the middle of its cell, which is never 0 or 1
        with np.errstate(all="ignore"):
            drawn = {each.name: each.quantiles(row) for each, row in zip(self._plan.uncertain, levels, strict=True)}
        return drawn | {name: np.full(levels.shape[1], value) for name, value in self._fixed.items()}


def uncertainties(
    runner: Runner, plan: Plan, fixed: dict[str, float], file: str, monitor: events.Monitor
) -> Iterator[tuple[events.Uncertainty, events.Origin]]:
    samples, outputs, values, done = _Samples(plan, fixed), None, np.zeros((0, 0)), 0
    for cases, printed in runner.run(plan.samples, samples):
        if outputs is None:
            if len(outputs := printed.outputs) * plan.samples > MAX_HELD:
                cause = f"{len(outputs):,} values in {plan.samples:,} samples are more than the limit of {MAX_HELD:,}"
                raise Fault(cause, hint="--expr gives one expression to study in their place").error(file)
            values = np.empty((len(outputs), plan.samples))
        if printed.outputs != outputs:
            shown = ", ".join(f"{name} = {float(column[0])!r}" for name, column in cases.items())
            raise Fault("the deck does not print the same items in every sample", hint=f"in the case {shown}").error(
                file
            )
        values[:, done : (done := done + len(printed.values))] = printed.values.T
    for output, row in zip(outputs or (), values, strict=True):
        summary = _summary(output.label, row, samples.ends, file)
        if _heavy_tailed(row):
            message = (
                f"a few samples dominate '{output.label.strip()}': its mean, standard error and standard deviation "
                "may be far too small in size; rely on the quantiles"
            )
            monitor.warning(DeckWarning(message, Place(output.origin.file, output.origin.line)))
        yield summary, output.origin


def _heavy_tailed(values: Floats) -> bool:
    """All sets then miss the rarer samples alike, so their spread does not show the error."""
    distances = np.sort(np.abs(values - np.median(values)))
    return bool(distances[len(values) - len(values) // _TAIL :].sum() > _HEAVY * distances.sum())


def _standard_errors(values: Floats, ends: Floats) -> Floats:
    """Of `_statistics`. A set too small to show a figure gets at least the error of independent samples."""
    sets = np.array([_statistics(part) for part in np.split(values, ends[1:-1].astype(int))])
    errors = sets.std(axis=0, ddof=1) / len(sets) ** 0.5
    count, levels = len(values), np.array([*map(float, LEVELS)])
    size = count // len(sets)
    if size < 2:
        errors[1] = values.std(ddof=1) / (2 * (count - 1)) ** 0.5
    reach = np.sqrt(levels * (1 - levels) / count) + 1 / count  # in rank, by the binomial distribution
    low, high = np.quantile(values, np.clip([levels - reach, levels + reach], 0, 1))
    errors[2:] = np.maximum(errors[2:], np.where(size * np.minimum(levels, 1 - levels) < 1, (high - low) / 2, 0.0))
    return errors


def _statistics(values: Floats) -> Floats:
    """The mean, the standard deviation and the quantiles."""
    spread = values.std(ddof=1) if len(values) > 1 else 0.0
    return np.array([values.mean(), spread, *np.quantile(values, [*map(float, LEVELS)], method="hazen")])


def _summary(label: str, values: Floats, ends: Floats, file: str) -> events.Uncertainty:
    centre = values[0]  # taken off first, so that values near 1 keep the digits in which they differ
    scale = float(np.abs(values - centre).max()) or 1.0
    if not np.isfinite(scale):
        raise Fault(f"overflow: the samples of '{label.strip()}' are beyond the range of a double").error(file)
    scaled = (values - centre) / scale
    figures, errors = _statistics(scaled) * scale, _standard_errors(scaled, ends) * scale
    mean, deviation, *quantiles = (figures + centre * (np.arange(len(figures)) != 1)).tolist()
    log = bool(quantiles[0] > 0 and quantiles[-1] > 30 * quantiles[0] and values.min() > 0)
    counts, edges = np.histogram(np.log(values) if log else scaled, _BINS)
    return events.Uncertainty(
        label,
        len(values),
        events.Statistic(mean, float(errors[0])),
        events.Statistic(deviation, float(errors[1])),
        {level: events.Statistic(*pair) for level, *pair in zip(LEVELS, quantiles, errors[2:].tolist(), strict=True)},
        events.Histogram(np.exp(edges) if log else centre + edges * scale, counts, log),
    )
