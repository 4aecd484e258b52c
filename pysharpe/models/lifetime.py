"""The measures of any model that has a time to failure or completion."""

from __future__ import annotations

from typing import Literal

import numpy as np

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.named import probability
from pysharpe.errors import Fault
from pysharpe.evaluation.arithmetic import finite
from pysharpe.evaluation.scope import Scope
from pysharpe.events import Formula, Term
from pysharpe.models.base import Model, parts
from pysharpe.values import Answer, Tails, Value, anywhere, plain, scalar


def elapsed(t: Value) -> Value:
    if anywhere(t < 0):
        raise Fault(f"the time {np.min(t):.10g} is negative")
    return t


def finite_at_start(density: Value, t: Value) -> Value:
    if anywhere(~np.isfinite(density) & (t == 0)):
        raise Fault("a component's density is infinite at t = 0", hint="ask at a time above 0")
    return density


def formula_of(
    distribution: Distribution,
    kind: Literal["cdf", "reward", "absorbing", "leaving", "transient", "path"],
    model: str,
    state: str | None = None,
    chance: float | None = None,
) -> Formula:
    """The terms come from the formula. Masses and moments come from the numeric route, whatever its cancellation."""
    from pysharpe.solvers.formulas.precision import printed_terms

    terms = tuple(Term(*term) for term in printed_terms(lambda algebra: algebra.of(distribution)))
    formula = Formula(kind, model, state, terms, chance)
    if kind == "transient":
        return formula
    masses = distribution.masses()
    formula = formula._replace(
        at_zero=scalar(masses.zero), continuous=scalar(masses.continuous), at_infinity=scalar(masses.infinite)
    )
    if masses.finite <= 0:
        return formula
    mean, variance = finite(distribution.mean(), "the mean"), finite(distribution.variance(), "the variance")
    return formula._replace(mean=scalar(mean), variance=scalar(variance))


class Lifetime(Model):
    @parts(optional="part")
    def distribution(self, scope: Scope, part: str | None = None) -> Distribution:
        """What `cdf` prints."""
        raise NotImplementedError

    def timed(self, scope: Scope, part: str | None) -> Distribution:
        """The distribution whose mean and variance are asked for."""
        found = self.distribution(scope, part)
        if (
            self.is_lifetime(scope, found)
            and self._rises(scope, found)
            and anywhere((masses := found.masses()).infinite > 0)
            and anywhere(masses.finite > 0)
        ):
            scope.context.warn(f"F(t) of '{self.name}' stops short of 1; mean and variance are given a finite time")
        return found

    def is_lifetime(self, scope: Scope, found: Distribution) -> bool:
        """Whether F(t) is that of a first failure, as far as can be told. Warns if not."""
        return True

    @parts(optional="part")
    def as_component(self, scope: Scope, part: str | None = None) -> Distribution:
        """The distribution, for use in a block, a tree or a reliability graph."""
        return self.distribution(scope, part)

    def _rises(self, scope: Scope, found: Distribution) -> bool:
        """Warns if not, since a mean and a variance then say little."""
        if not (found.monotone and found.coherent):
            why = "" if found.coherent else ", through a negation"
            scope.context.warn(f"F(t) of '{self.name}' may fall{why}, so its mean and variance are not those of a time")
        return found.monotone and found.coherent

    @parts(optional="part")
    def show_cdf(self, scope: Scope, part: str | None = None) -> list[Formula]:
        found = self.distribution(scope, part)
        self._rises(scope, found)
        return [formula_of(found, "cdf", self.name, part)]

    @parts(optional="part")
    def table_cdf(self, scope: Scope, t: Value, part: str | None = None) -> Answer:
        return self.distribution(scope, part).reported(elapsed(t))

    @parts(optional="part")
    def measure_tvalue(self, scope: Scope, t: Value, part: str | None = None) -> Answer:
        return self.table_cdf(scope, t, part)

    @parts(optional="part")
    def measure_value(self, scope: Scope, t: Value, part: str | None = None) -> Answer:
        return self.measure_tvalue(scope, t, part)

    def in_time(self, scope: Scope, part: str | None) -> Distribution:
        """The distribution whose F(t) is `tvalue`."""
        return self.distribution(scope, part)

    @parts(optional="part")
    def measure_avgvalue(self, scope: Scope, t: Value, part: str | None = None) -> Answer:
        found = self.in_time(scope, part)
        if found.constant and any(each.from_measure for each in found.parts):
            scope.context.warn(
                f"the inputs of '{self.name}' are constants, so nothing is averaged; for an input that follows "
                "another model in time, write cdf(model)"
            )
        return found.average(elapsed(t))

    @parts(optional="part")
    def measure_mean(self, scope: Scope, part: str | None = None) -> Answer:
        return self.timed(scope, part).mean()

    @parts(optional="part")
    def measure_variance(self, scope: Scope, part: str | None = None) -> Answer:
        return self.timed(scope, part).variance()

    @parts(optional="part")
    def measure_pzero(self, scope: Scope, part: str | None = None) -> Answer:
        masses = self.distribution(scope, part).masses()
        return Tails(masses.zero, masses.continuous + masses.infinite)

    @parts(optional="part")
    def measure_pcont(self, scope: Scope, part: str | None = None) -> Answer:
        masses = self.distribution(scope, part).masses()
        return Tails(masses.continuous, masses.zero + masses.infinite)

    @parts(optional="part")
    def measure_pinf(self, scope: Scope, part: str | None = None) -> Answer:
        return self.distribution(scope, part).limit().swapped()

    @parts(optional="part")
    def measure_pdf(self, scope: Scope, t: Value, part: str | None = None) -> Answer:
        found = self.distribution(scope, part)
        self.is_lifetime(scope, found)
        return finite_at_start(found.vouched(found.density(elapsed(t))), t)

    @parts(optional="part")
    def measure_hazard(self, scope: Scope, t: Value, part: str | None = None) -> Answer:
        surviving = self.distribution(scope, part).reported(elapsed(t)).q
        return self.per_survivor(self.measure_pdf(scope, t, part), surviving)

    @staticmethod
    def per_survivor(density: Answer, surviving: Value) -> Value:
        if anywhere(surviving < 1e-290):
            raise Fault("there is no hazard rate where reliability is 0, or too small to compute")
        return plain(density) / surviving

    @parts(optional="part")
    def measure_mission(self, scope: Scope, r: Answer, part: str | None = None) -> Answer:
        from pysharpe.distributions.quantile import mission_time

        found = self.distribution(scope, part)
        if not (found.monotone and found.coherent):
            raise Fault(f"F(t) of '{self.name}' may fall, so it has no mission time")
        self.is_lifetime(scope, found)
        return mission_time(found, Tails(*map(scalar, probability(r))))
