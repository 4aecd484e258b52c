"""The probabilities within one step of a trajectory."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pysharpe.solvers.chains.collocation import interpolation
from pysharpe.values import Floats

GAUSS_NODES, GAUSS_WEIGHTS = legendre.leggauss(24)


class Step(NamedTuple):
    """From origin + first to origin + last: a polynomial in log time, or if `first` is 0 a line in time^power."""

    origin: float
    first: float
    last: float
    values: Floats
    power: float = 1.0

    def weights(self, since: Floats) -> Floats:
        if self.first:
            return interpolation(np.log(since / self.first) / math.log(self.last / self.first))
        share = (since / self.last) ** self.power
        return np.stack([1 - share, share], axis=-1)

    def rule(self, since: Floats, start: float | None = None) -> tuple[Floats, Floats]:
        """For each end, the points and weights that integrate from `start`, or from the step's start."""
        fractions, start = (GAUSS_NODES + 1) / 2, max(start or 0.0, self.first)
        if not self.first:
            return start + (since[:, None] - start) * fractions, (since[:, None] - start) * GAUSS_WEIGHTS / 2
        length = np.log(since / start)[:, None]
        points = start * np.exp(length * fractions)
        return points, points * length * GAUSS_WEIGHTS / 2

    def integral_weights(self, since: Floats) -> Floats:
        points, weights = self.rule(since)
        return np.einsum("tg,tgk->tk", weights, self.weights(points))
