"""A timer's delay, as the solver of a Markov regenerative process needs it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution
from pysharpe.distributions.integrals import sampled
from pysharpe.distributions.mesh import time_mesh
from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.quadrature import FLOOR, Panels, integrate
from pysharpe.solvers.regenerative.subordinated import NEGLIGIBLE
from pysharpe.values import Floats, NeedsScalar, Value, difference

_LATEST = 1e280  # leaves room for a rate to multiply it
_TAIL_NOISE = 2e-9  # of the smaller limit: where F stops short of 1, a difference from that limit tells no less
_MEAN_LEFT = 1e-14  # the share of the mean that may lie beyond the end


class Delay:
    """A distribution given that it is finite. `finite` and `never` are the chances that it is and is not."""

    def __init__(self, law: Distribution) -> None:
        if not law.fixed:
            raise NeedsScalar
        if not (law.monotone and law.coherent) or law.repaired:
            raise Fault("a timer needs the distribution of a time, and this is only a probability at time t")
        self._law, masses = law, law.masses()
        self.finite, self.never = float(masses.finite), float(masses.infinite)
        self.instant = law.constant or law.span() == NO_SPAN or not masses.continuous > 0
        self.zero = 1.0 if self.instant else float(masses.zero) / self.finite
        self.mean = 0.0 if self.instant else float(law.mean())
        if not math.isfinite(self.mean):
            raise Fault("overflow: the timer's mean is beyond the range of a double")

    @lazy
    def end(self) -> float:
        """A time after which the mass is negligible."""
        law, limit = self._law, self._law.limit()
        end, growth = law.horizon(), 1.25
        while end < _LATEST:
            tails = law.tails(end)
            left = float(difference(limit, tails)) if self.never else float(tails.q)
            if left <= _TAIL_NOISE * float(np.minimum(*limit)):
                left = end * abs(float(law.density(end)))
            if left <= NEGLIGIBLE * self.finite and left * end <= _MEAN_LEFT * self.mean * self.finite:
                return end
            end, growth = end * growth, growth**1.1
        raise Fault("the tail of the timer's distribution is too heavy to compute")

    def expect(self, function: Callable[[Floats], Floats], knots: Floats) -> Floats:
        """The integral against dF of each row that a function gives for some times, from the first knot to the last.

        Panels end at every knot. The mass at 0 is left out.
        """
        law, edges = self._law, np.unique(np.minimum(knots, self.end))
        atoms = law.atoms(float(edges[-1]))
        inside = atoms.times > edges[0]
        total = function(np.append(atoms.times[inside], edges[-1]))[:, :-1] @ atoms.masses[inside]
        if law.discrete or len(edges) < 2:
            return total / self.finite
        mesh = time_mesh([law], edges)

        def rule(panels: Panels) -> tuple[Floats, Value]:
            distances, weights = panels.nodes()
            times = mesh.times(panels, distances)
            own = sampled(law, law.flows, times, weights, panels.near == 0)
            values = function(times.ravel()).reshape(-1, *times.shape)
            masses = own.density * weights
            # At an anchor all the nodes are one, so only the ends show how far the function moves.
            doubt = np.where(panels.near == 0, np.abs(values[..., -1] - values[..., 0]), 0.0)
            return values[..., 1:-1] * masses, own.unseen * values.max(axis=2) + doubt * np.abs(masses).sum(axis=1)

        def group(panels: Panels) -> np.ndarray:
            return np.zeros(len(panels.near), np.intp)

        rest = integrate(rule, mesh.panels, group, 1, FLOOR * law.magnification, total[:, None])[:, 0]
        return np.maximum(total + rest, 0.0) / self.finite
