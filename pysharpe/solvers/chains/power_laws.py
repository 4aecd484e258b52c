"""Rates near a time at which one is infinite, continued as powers of the time since then where doubles give out."""

from __future__ import annotations

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.rate_survey import Epoch, Rates, Survey
from pysharpe.values import Floats, Ints, Mask


def weibull_shapes(rates: Floats, since: Floats) -> Floats:
    """For each rate and each pair of neighbouring times, the a for which it goes as since^(a - 1). Else 1."""
    shapes = 1 + np.log(rates[:, 1:] / rates[:, :-1]) / np.log(since[1:] / since[:-1])
    return np.where(np.isfinite(shapes), shapes, 1.0)


class PowerLaws:
    """Weibull rates of given integrals and shapes, on the clock (since / end)^least shape, where all are finite."""

    vectorized = True

    def __init__(self, source: Ints, target: Ints, integrals: Floats, shapes: Floats) -> None:
        self.source, self.target = source, target
        self._integrals, self._shapes = integrals, shapes
        self.least_shape = float(shapes.min())

    def at(self, times: Floats) -> Floats:
        powers = self._shapes[:, None] / self.least_shape
        return self._integrals[:, None] * powers * times ** (powers - 1)

    def in_first_piece(self, times: Floats) -> int:
        return len(times)

    def survey(self, times: Floats) -> Survey:
        none = np.zeros((0, len(times)))
        return Survey(self.at(times), none, np.zeros(0), none, none, none)

    def epochs(self) -> list[Epoch]:
        return []

    def without(self, edges: Mask) -> Rates:
        return PowerLaws(self.source, self.target, self._integrals * ~edges, self._shapes)

    def excuse(self, fault: Fault) -> None:
        raise fault
