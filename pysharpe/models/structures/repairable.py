"""The measures of a block, tree or reliability graph whose components are repaired."""

from __future__ import annotations

from pysharpe.distributions.base import Distribution
from pysharpe.evaluation.scope import Scope
from pysharpe.models.base import parts
from pysharpe.models.lifetime import Lifetime, elapsed, finite_at_start
from pysharpe.values import Answer, NeedsScalar, Value


class Repairable(Lifetime):
    @parts(optional="gate")
    def measure_frequency(self, scope: Scope, t: Value, gate: str | None = None) -> Answer:
        from pysharpe.distributions.repairable import failure_frequency, is_first_failure

        found = self.distribution(scope, gate)
        frequency = finite_at_start(found.vouched(failure_frequency(found, elapsed(t))), t)
        if not self._review_constants(scope, found) and found.constant and is_first_failure(found):
            scope.context.warn(
                f"the inputs of '{self.name}' are constant probabilities, which have no failure frequency; "
                "for a repaired unit, write ss_unavail"
            )
        return frequency

    @parts(optional="gate")
    def measure_mttf(self, scope: Scope, gate: str | None = None) -> Answer:
        from pysharpe.distributions.repairable import FirstFailure, within

        found = self.distribution(scope, gate)
        self._review_constants(scope, found)
        if found.coherent and not any(part.repaired or part.two_state for part in within(found)):
            return self.measure_mean(scope, gate)
        if not found.fixed:
            raise NeedsScalar
        first = FirstFailure(scope.context.limits.states, scope.context).of(found)
        if first.masses().infinite > 0 and first.masses().finite > 0:
            scope.context.warn(f"'{self.name}' may never fail; its mttf is given that it does")
        return first.mean()

    def _review_constants(self, scope: Scope, found: Distribution) -> bool:
        from pysharpe.distributions.repairable import within

        if doubtful := any(part.from_measure for part in within(found)):
            scope.context.warn(
                f"'{self.name}' has a constant probability that seems to come from another model; frequency and mttf "
                "take that input never to fail or be repaired after time 0; if it does, write ss_unavail, "
                "inst_unavail or cdf(model, state)"
            )
        return doubtful
