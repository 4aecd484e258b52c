"""Exponential polynomials and their arithmetic."""

from __future__ import annotations

import math
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import mpmath

from pysharpe.errors import NoFormula

Number: TypeAlias = Any  # an mpf, an mpc or an int

MAX_TERMS = 5000
_MAX_WORK = 600_000  # products of terms
_SAME_BUT_FOR_ROUNDING = 4e-15


class Derivable(Protocol):
    def derive(self, algebra: Algebra) -> Exponomial: ...


class Algebra:
    """One working precision, and the exponents met so far, so that equal ones merge.

    With `rounded`, exponents that differ only as doubles round also count as equal. With `jitter`, every input
    that may have been rounded is moved by about that much, which shows the terms that are only rounding.
    """

    def __init__(
        self, bits: int, *, rounded: bool = False, jitter: bool = False, max_terms: int = MAX_TERMS, shared: Any = None
    ) -> None:
        self.mp = mpmath.MPContext()
        self.mp.prec = self.bits = bits
        self.shared: dict[Any, Any] = {} if shared is None else shared  # work that other precisions can reuse
        self.exponents: list[Number] = [self.mp.zero]
        self._tolerance = _SAME_BUT_FOR_ROUNDING if rounded else self.mp.ldexp(1, -bits // 3)
        self._jitter = jitter
        self._max_terms = max_terms
        self._work = 0
        self._nearby: dict[int, list[int]] = defaultdict(list)
        self._sums: dict[tuple[int, int], int] = {}
        self._derived: dict[Derivable, Exponomial] = {}

    def of(self, distribution: Derivable) -> Exponomial:
        if distribution not in self._derived:
            self._derived[distribution] = distribution.derive(self)
        return self._derived[distribution]

    def exact(self, value: float) -> Fraction:
        if not self._jitter or (math.frexp(value)[0] * 2**32).is_integer():
            return Fraction(value)
        noise = zlib.crc32(struct.pack("d", abs(value))) % 512  # equal inputs stay equal
        return Fraction(value) * (1 + Fraction((noise // 2 + 256) * (-1) ** noise, 2**60))

    def number(self, exact: Fraction) -> Number:
        return self.mp.mpf(exact.numerator) / exact.denominator

    def given(self, value: complex) -> Number:
        real = self.number(self.exact(value.real))
        return self.mp.mpc(real, self.number(self.exact(value.imag))) if value.imag else real

    def shares(self, weights: Sequence[float]) -> list[Number]:
        """Probabilities that sum to exactly 1."""
        given = [self.given(weight) for weight in weights]
        total = sum(given)
        return [weight / total for weight in given]

    def exponent(self, value: Number) -> int:
        size = abs(value)
        if not size:
            return 0
        allowed = self._tolerance * size
        if abs(value.imag) <= allowed:
            value = value.real
        bucket = round(math.log(max(float(size), 1e-320)) * 1e12)
        for near in (bucket, bucket - 1, bucket + 1):
            for index in self._nearby.get(near, ()):
                if abs(self.exponents[index] - value) <= allowed:
                    return index
        self.exponents.append(value)
        self._nearby[bucket].append(len(self.exponents) - 1)
        return len(self.exponents) - 1

    def exponent_sum(self, a: int, b: int) -> int:
        if not (a and b):
            return a or b
        if (a, b) not in self._sums:
            self.spend(4)
            self._sums[a, b] = self.exponent(self.exponents[a] + self.exponents[b])
        return self._sums[a, b]

    def term(self, coefficient: Number, power: int, exponent: Number) -> Exponomial:
        return Exponomial(self, {(self.exponent(exponent), power): self.mp.one * coefficient})

    def constant(self, value: Number) -> Exponomial:
        return self.term(value, 0, 0)

    def total(self, parts: Iterable[Exponomial]) -> Exponomial:
        terms: dict[tuple[int, int], Number] = {}
        for part in parts:
            for key, coefficient in part.terms.items():
                terms[key] = terms[key] + coefficient if key in terms else coefficient
        return Exponomial(self, terms)

    def check_terms(self, count: int) -> None:
        if count > self._max_terms:
            raise NoFormula(f"the formula is too large: it has more than the limit of {self._max_terms:,} terms")

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > _MAX_WORK:
            raise NoFormula(f"the formula is too large: it takes more than the limit of {_MAX_WORK:,} products")


class Exponomial:
    """`terms` maps (the algebra's number for b, k) to a."""

    def __init__(self, algebra: Algebra, terms: dict[tuple[int, int], Number]) -> None:
        self.algebra = algebra
        self.terms = {key: coefficient for key, coefficient in terms.items() if coefficient}
        algebra.check_terms(len(self.terms))

    def items(self) -> list[tuple[Number, int, Number]]:
        return [(a, k, self.algebra.exponents[b]) for (b, k), a in self.terms.items()]

    def __add__(self, other: Exponomial) -> Exponomial:
        return self.algebra.total([self, other])

    def __sub__(self, other: Exponomial) -> Exponomial:
        return self + other.scaled(-1)

    def __mul__(self, other: Exponomial) -> Exponomial:
        algebra = self.algebra
        algebra.spend(len(self.terms) * len(other.terms) + 1)
        terms: dict[tuple[int, int], Number] = defaultdict(int)
        for (b, k), a in self.terms.items():
            for (d, j), c in other.terms.items():
                terms[algebra.exponent_sum(b, d), k + j] += a * c
            algebra.check_terms(len(terms) // 2)
        return Exponomial(algebra, terms)

    def scaled(self, factor: Number) -> Exponomial:
        return Exponomial(self.algebra, {key: a * factor for key, a in self.terms.items()})

    def complement(self) -> Exponomial:
        return self.algebra.constant(1) - self

    def stretched(self, factor: Number) -> Exponomial:
        """The function of t / factor."""
        return self.algebra.total(self.algebra.term(a / factor**k, k, b / factor) for a, k, b in self.items())

    def at_zero(self) -> Number:
        return sum(a for (_, k), a in self.terms.items() if k == 0)

    def at_infinity(self) -> Number:
        return self.terms.get((0, 0), self.algebra.mp.zero).real

    def derivative(self) -> Exponomial:
        terms: dict[tuple[int, int], Number] = defaultdict(int)
        for (b, k), a in self.terms.items():
            terms[b, k] += a * self.algebra.exponents[b]
            if k:
                terms[b, k - 1] += a * k
        return Exponomial(self.algebra, terms)

    def integral(self) -> Exponomial:
        """From 0 to t."""
        return self.convolved(self.algebra.constant(1))

    def convolved(self, other: Exponomial) -> Exponomial:
        """The integral of self(u) other(t - u) from 0 to t, by partial fractions of the transforms."""
        algebra, factorial = self.algebra, math.factorial
        terms: dict[tuple[int, int], Number] = defaultdict(int)
        for (b, m), a in self.terms.items():
            algebra.spend(sum(m + n + 2 for _, n in other.terms))
            for (d, n), c in other.terms.items():
                size = a * c * (factorial(m) * factorial(n))
                if b == d:
                    terms[b, m + n + 1] += size / factorial(m + n + 1)
                    continue
                inverse = 1 / (algebra.exponents[b] - algebra.exponents[d])
                for own, top, rest, gap in ((b, m, n, inverse), (d, n, m, -inverse)):
                    part = size * gap ** (rest + 1) / factorial(top)
                    for k in range(top, -1, -1):
                        terms[own, k] += part
                        part = part * gap * (-k * (rest + top - k + 1)) / (top - k + 1) if k else 0
        return Exponomial(algebra, terms)

    def followed_by(self, other: Exponomial) -> Exponomial:
        """The distribution of the sum of two independent times."""
        return other.scaled(self.at_zero()) + self.derivative().convolved(other)
