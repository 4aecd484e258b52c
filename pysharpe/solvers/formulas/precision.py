"""Formulas whose digits stand: each is derived at two precisions, which must agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from pysharpe.errors import Fault, NoFormula
from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial, Number

Derivation: TypeAlias = Callable[[Algebra], Exponomial]
Terms: TypeAlias = list[tuple[complex, int, complex]]

# At this precision, what is left of an exact cancellation is too small for a double, and so becomes 0.
_FIRST_BITS = 1280
_EXTRA_BITS = 256
_MAX_BITS = 50_000
_UNSTABLE = 1e-3
_SLIGHT = 1e-11


def derivations(derive: Derivation, **options: Any) -> Iterator[tuple[Exponomial, Exponomial]]:
    """Ever more precise pairs of a rough and a fine formula."""
    bits = _FIRST_BITS
    shared: dict[Any, Any] = {}
    while bits < _MAX_BITS:
        yield (
            derive(Algebra(bits, shared=shared, **options)),
            derive(Algebra(bits + _EXTRA_BITS, shared=shared, **options)),
        )
        bits *= 2
    raise NoFormula(f"the formula cancels beyond the limit of {_MAX_BITS:,} bits")


def agree(rough: Any, fine: Any) -> Any:
    return abs(rough - fine) <= 1e-13 * abs(fine) + 1e-305


def doubles(formula: Exponomial) -> Terms:
    return [(rounded, k, complex(b)) for a, k, b in formula.items() if (rounded := complex(a))]


def printed_terms(derive: Derivation) -> Terms:
    """By falling power, then by exponent from 0 down. Terms that are zero but for the inputs' rounding are left out."""
    for rough, fine in derivations(derive, rounded=True):
        terms = doubles(fine)
        if all(agree(other, a) for other, (a, _, _) in zip(_counterparts(terms, doubles(rough)), terms, strict=True)):
            break
    if not all(math.isfinite(abs(a)) for a, _, _ in terms):
        raise NoFormula("the formula is too large: its coefficients are beyond the range of a double")
    sizes = [math.log(abs(a)) + math.lgamma(k + 1) - (k * math.log(abs(b)) if b else 0) for a, k, b in terms]
    slight = max(sizes, default=0.0) + math.log(_SLIGHT)
    parts = [min(abs(part) for part in (a.real, a.imag) if part) / abs(a) for a, _, _ in terms]
    if any(size + math.log(max(part, 1e-300)) < slight for size, part in zip(sizes, parts, strict=True)):
        moved = _counterparts(terms, doubles(derive(Algebra(fine.algebra.bits, rounded=True, jitter=True))))
        for at, ((a, k, b), other, size) in enumerate(zip(terms, moved, sizes, strict=True)):
            floor = abs(a) * math.exp(min(slight - size, 1))
            pairs = (a.real, other.real), (a.imag, other.imag)
            terms[at] = (
                complex(*(0 if abs(x) < floor and abs(x - y) > _UNSTABLE * abs(x) else x for x, y in pairs)),
                k,
                b,
            )
    kept = [(a if b.imag else complex(a.real), k, b) for a, k, b in terms if a.real or (a and b.imag)]
    return sorted(kept, key=lambda term: (-term[1], -float(f"{term[2].real:.13e}"), abs(term[2].imag), -term[2].imag))


def _counterparts(terms: Terms, others: Terms) -> list[complex]:
    """For each term, the coefficient that the other formula has at the same power and exponent."""
    powers, exponents = np.array([k for _, k, _ in others]), np.array([b for _, _, b in others])
    found = []
    for _, k, b in terms:
        distance = np.where(powers == k, np.abs(exponents - b), np.inf)
        near = len(others) and distance.min() <= 1e-9 * abs(b)
        found.append(others[int(distance.argmin())][0] if near else 0j)
    return found


def moments(derive: Derivation) -> tuple[float, float]:
    """The mean and the variance, given a finite time."""
    for pair in derivations(derive):
        rough, fine = (_moments(formula) for formula in pair)
        if all(map(agree, rough, fine)):
            break
    return fine


def _moments(formula: Exponomial) -> tuple[float, float]:
    if not formula.at_infinity():
        raise Fault("the time is never finite, so it has no mean or variance")
    first: Number = 0
    second: Number = 0
    for a, k, b in formula.items():
        if (k or b) and b.real >= 0:
            raise Fault("F(t) has no limit, so it has no mean or variance")
        if b:
            first -= a * math.factorial(k) / (-b) ** (k + 1) / formula.at_infinity()
            second -= 2 * a * math.factorial(k + 1) / (-b) ** (k + 2) / formula.at_infinity()
    return float(first.real), float((second - first * first).real)
