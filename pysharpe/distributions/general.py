"""Distributions that a deck gives as a formula: `gen`, `cgen` and `tgen`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Masses, Span
from pysharpe.distributions.composite import Composite
from pysharpe.errors import Fault
from pysharpe.solvers.formulas.exponomial import MAX_TERMS, Algebra, Exponomial
from pysharpe.values import Floats, Tails, Value

_MAX_POWER = 170
_ROUNDING = 1e-14
_SLACK = 1e-6  # for coefficients that were copied from a printout


class General(Composite):
    max_terms = MAX_TERMS
    approximate = convolvable = False
    closed_form = typed_formula = True

    def __init__(self, terms: Sequence[tuple[complex, float, complex]]) -> None:
        for _, k, _ in terms:
            if k != round(k) or not 0 <= k <= _MAX_POWER:
                raise Fault(f"a power of t must be a whole number from 0 to {_MAX_POWER}, not {k:.10g}")
        self._terms = [(complex(a), int(k), complex(b)) for a, k, b in terms if a]
        if Counter(self._terms) != Counter((a.conjugate(), k, b.conjugate()) for a, k, b in self._terms):
            raise Fault("the function is not real: each complex term needs its conjugate")
        self._varying = [(a, k, b) for a, k, b in self._terms if k or b]
        self.constant = not self._varying
        self._settles = all(b.real < 0 for _, _, b in self._varying)
        self._end = sum(a.real for a, k, b in self._terms if not (k or b))
        sizes = [a.real for a, k, _ in self._terms if not k]
        self._start = 0.0 if abs(sum(sizes)) < _ROUNDING * sum(map(abs, sizes)) else sum(sizes)
        self.monotone = False
        self.defect = self._defect()
        self.monotone = not self.defect

    def _defect(self) -> str:
        """Why this is no distribution function, if it is none."""
        if not self._settles:
            return "it has no limit, since a term does not die away"
        low, high = self.span() if self._varying else (1.0, 1.0)
        times = np.append(0.0, np.geomspace(low / 1000, high * 100, 600))
        values = sum(((a * np.exp(b * times) * times**k).real for a, k, b in self._terms), start=0 * times)
        slack = _SLACK + _ROUNDING * sum(abs(a) for a, k, _ in self._terms if not k)
        if (outside := np.abs(values - 0.5) > 0.5 + slack).any():
            return f"it is {values[outside][0]:.6g} at t = {times[outside][0]:.3g}"
        if (falls := np.maximum.accumulate(values) - values > slack).any():
            return f"it falls, near t = {times[falls][0]:.3g}"
        return ""

    def limit(self) -> Tails:
        if not self._settles:
            raise Fault("F(t) has no limit, since a term does not die away")
        return Tails(1.0, 0.0) if abs(self._end - 1) < _ROUNDING else Tails(self._end, 1 - self._end)

    def masses(self) -> Masses:
        return Masses(self._start, self.limit().p - self._start, self.limit().q)

    def span(self) -> Span:
        scales = [(1 / abs(b), (k + 1) / abs(b.real or b)) for _, k, b in self._varying if b]
        return (min(s[0] for s in scales), max(s[1] for s in scales)) if scales else NO_SPAN

    def mean(self) -> Value:
        return self._formula_moments[0]

    def variance(self) -> Value:
        return self._formula_moments[1]

    def derive(self, algebra: Algebra) -> Exponomial:
        """The ends are put right where only rounding keeps them from 0 and 1."""
        formula = algebra.total([algebra.term(algebra.given(a), k, algebra.given(b)) for a, k, b in self._terms])
        if abs(self._end - 1) < _ROUNDING:
            formula += algebra.constant(1 - formula.at_infinity())
        plain = [(abs(a), b.real) for a, k, b in self._varying if not k and not b.imag]
        if self._start == 0 and plain:
            formula -= algebra.term(formula.at_zero(), 0, algebra.given(max(plain)[1]))
        return formula

    def by_quadrature(self, times: Floats) -> Floats:
        raise Fault("the formula's terms cancel too far to be evaluated")
