"""The number of steps that a discrete-time chain takes."""

from __future__ import annotations

import numpy as np

from pysharpe.distributions.base import Distribution, Masses, Span
from pysharpe.distributions.landmarks import Landmarks, check_breaks
from pysharpe.distributions.phase import Occupancy
from pysharpe.errors import Fault
from pysharpe.solvers.chains.discrete import DiscreteProcess
from pysharpe.values import Tails, Value


def _no_density() -> Fault:
    cause = "a dtmc's number of steps has no density, which a race, a sum, a mean, a pdf or a hazard above it needs"
    return Fault(cause, hint="a markov model gives a time")


class Discrete(Distribution):
    """A distribution over a `DiscreteProcess`, but for what the continuous chain answers differently."""

    def __init__(self, inner: Occupancy) -> None:
        self.inner = inner
        self.monotone, self.footprint = inner.monotone, inner.footprint

    def tails(self, t: Value) -> Tails:
        return self.inner.tails(t)

    def density(self, t: Value) -> Value:
        raise _no_density()

    def ending_at(self, n: Value) -> Value:
        """The probability of exactly n steps."""
        return np.where(n == 0, self.inner.tails(0.0).p, self.inner.density(np.maximum(n - 1, 0)))

    def limit(self) -> Tails:
        return self.inner.limit()

    def masses(self) -> Masses:
        return self.inner.masses()

    def span(self) -> Span:
        return 1.0, max(self.inner.span()[1], 1.0)

    def find_landmarks(self, until: float) -> Landmarks:
        check_breaks(until)
        return Landmarks(np.arange(1.0, until // 1 + 1))

    def horizon(self) -> float:
        raise _no_density()

    def mean(self) -> Value:
        return self.inner.mean()

    def variance(self) -> Value:
        """Each step of the continuous chain adds a variance of 1."""
        mean, process = float(self.mean()), self.inner.process
        variance = float(self.inner.variance()) - mean
        if variance > 1e-4 * mean * mean:
            return variance
        assert isinstance(process, DiscreteProcess)
        return process.step_variance(self.inner.inside, mean)
