"""The values of a formula, right in every digit whatever its cancellation."""

from __future__ import annotations

import math

import numpy as np

from pysharpe.lazy import lazy
from pysharpe.solvers.formulas.exponomial import Exponomial, Number
from pysharpe.solvers.formulas.precision import Derivation, agree, derivations, doubles
from pysharpe.values import Floats

_CANCELLATION = 300  # that doubles can bear
_SHORT_BITS = 160  # 48 digits, which are ten times as quick as the full precision
_SHORT_CANCELLATION = 1e24  # leaves a double and the error of exp at an argument of 1e6
_TAYLOR_TERMS = 60
_TAYLOR_REACH = 6.0


class Evaluation:
    """Tries doubles, then the Taylor series about 0, and only then long numbers, which are slow."""

    def __init__(self, derive: Derivation, max_terms: int) -> None:
        self._pairs = derivations(derive, max_terms=max_terms)
        self._refine()

    def _refine(self) -> None:
        self._functions = [
            [_Function(f) for f in (one, one.complement(), one.derivative())] for one in next(self._pairs)
        ]

    def at(self, times: Floats, which: int) -> Floats:
        """`which` is 0 for F, 1 for 1 - F and 2 for the density."""
        values = np.empty(len(times))
        left = np.arange(len(times))
        while True:
            for method in (_Function.in_doubles, _Function.by_series, _Function.in_short, _Function.in_full):
                rough, fine = (method(functions[which], times[left]) for functions in self._functions)
                values[left] = fine
                left = left[~(agree(rough, fine) | (np.isinf(fine) & (method is _Function.in_full)))]
                if not len(left):
                    return values
            self._refine()


class _Function:
    """Each method gives NaN where it cannot vouch for the digits."""

    def __init__(self, formula: Exponomial) -> None:
        self._formula = formula

    def in_doubles(self, times: Floats) -> Floats:
        total, size = np.zeros((2, len(times)))
        for a, k, b in doubles(self._formula):
            logs = b * times + (k * np.log(times) if k else 0) + math.log(abs(a))
            term = np.exp(logs) * (a / abs(a))
            total += term.real
            size += np.abs(term) * (1 + np.nan_to_num(np.abs(logs.imag) + np.minimum(np.abs(logs.real), 800) / 100))
        return np.where(size <= _CANCELLATION * np.abs(total), total, np.nan)

    @lazy
    def _series(self) -> tuple[float, Floats]:
        """A unit of time, and the Taylor coefficients in it."""
        items = self._formula.items()
        unit = 1 / (float(max((abs(b) for _, _, b in items), default=0)) or 1.0)
        count = _TAYLOR_TERMS + min(len(items), _TAYLOR_TERMS) + min(max((k for _, k, _ in items), default=0), 200)
        coefficients = [0] * count
        for a, k, b in items:
            part, rate = a * (self._formula.algebra.mp.mpf(unit) ** k), b * unit
            for power in range(k, count):
                coefficients[power] += part
                part = part * rate / (power - k + 1)
        return unit, np.array([float(c.real) for c in coefficients])

    def by_series(self, times: Floats) -> Floats:
        unit, coefficients = self._series
        x = times / unit
        total, size = (np.polyval(each[::-1], x) for each in (coefficients, np.abs(coefficients)))
        rest = np.abs(coefficients[-3:]).max() * x ** (len(coefficients) - 3)
        sound = (x <= _TAYLOR_REACH) & (size <= _CANCELLATION * np.abs(total)) & (rest <= 1e-17 * size)
        return np.where(sound & coefficients.any(), total, np.nan)

    def _terms(self, time: float) -> list[Number]:
        mp = self._formula.algebra.mp
        return [a * mp.mpf(time) ** k * mp.exp(b * time) for a, k, b in self._formula.items() if b.real * time > -1e6]

    def in_short(self, times: Floats) -> Floats:
        mp, values = self._formula.algebra.mp, []
        with mp.workprec(_SHORT_BITS):
            for terms in map(self._terms, times.tolist()):
                total = mp.fsum(terms).real
                sound = mp.fsum(terms, absolute=True) <= _SHORT_CANCELLATION * abs(total)
                values.append(float(total) if sound else np.nan)
        return np.array(values)

    def in_full(self, times: Floats) -> Floats:
        return np.array([float(self._formula.algebra.mp.fsum(self._terms(time)).real) for time in times.tolist()])
