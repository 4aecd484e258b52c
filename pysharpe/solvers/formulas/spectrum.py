"""The eigenvalues of a matrix of integers, with their exact multiplicities.

A polynomial is a list of integers, highest power first.
"""

from __future__ import annotations

import cmath
from typing import Any

import numpy as np

from pysharpe.errors import NoFormula
from pysharpe.solvers.formulas.exponomial import Number
from pysharpe.values import Floats

_MERSENNE_EXPONENTS = (61, 521, 1279, 2281, 4423, 9689, 19937, 44497)
_ITERATIONS = 400


def characteristic(entries: list[tuple[int, int, int]], size: int) -> list[int]:
    """det(sI - A) for the entries (row, column, value), by Faddeev and LeVerrier."""
    coefficients = [1]
    matrix = np.eye(size, dtype=int).astype(object)
    for step in range(1, size + 1):
        product = np.zeros((size, size), object)
        for row, column, value in entries:
            product[row] += value * matrix[column]
        coefficients.append(-product.trace() // step)
        product[np.diag_indices(size)] += coefficients[-1]
        matrix = product
    return coefficients


def square_free(polynomial: list[int]) -> list[list[int]]:
    """The monic factors whose roots are those of multiplicity 1, 2, ..."""
    distinct = []
    while len(polynomial) > 1:
        repeated = _gcd(polynomial, [c * (len(polynomial) - 1 - i) for i, c in enumerate(polynomial[:-1])])
        distinct.append(_divided(polynomial, repeated)[0])
        polynomial = repeated
    return [_divided(a, b)[0] for a, b in zip(distinct, [*distinct[1:], [1]], strict=True)]


def _divided(a: list[int], monic: list[int], prime: int = 0) -> tuple[list[int], list[int]]:
    rest, count = list(a), len(a) - len(monic) + 1
    for at in range(count):
        lead = rest[at] = rest[at] % prime if prime else rest[at]
        for offset, coefficient in enumerate(monic[1:], 1):
            rest[at + offset] -= lead * coefficient
    remainder = [c % prime for c in rest[count:]] if prime else rest[count:]
    return rest[:count], remainder[next((i for i, c in enumerate(remainder) if c), len(remainder)) :]


def _gcd(monic: list[int], other: list[int]) -> list[int]:
    """Euclid's algorithm modulo ever larger primes, until the result divides both."""
    for prime in (2**exponent - 1 for exponent in _MERSENNE_EXPONENTS):
        a, b = [c % prime for c in monic], [c % prime for c in other]
        while b:
            inverse = pow(b[0], -1, prime)
            b = [c * inverse % prime for c in b]
            a, b = b, _divided(a, b, prime)[1]
        common = [c - prime if c > prime // 2 else c for c in a]
        if not _divided(monic, common)[1] and not _divided(other, common)[1]:
            return common
    raise NoFormula("the formula is too large: the chain's repeated eigenvalues cannot be separated")


def rough_eigenvalues(generator: Floats) -> list[complex]:
    """In doubles, after the scaling that brings opposite rates nearest each other, without which they are far off."""
    source, target = np.nonzero(np.triu((generator > 0) & (generator.T > 0)))
    identity = np.eye(len(generator))
    halves = (np.log(generator[target, source]) - np.log(generator[source, target])) / 2
    logs = np.linalg.lstsq(identity[target] - identity[source], halves)[0] if len(halves) else np.zeros(len(identity))
    scaled = generator * np.exp(np.clip(logs - logs[:, None], -300, 300))
    return np.linalg.eigvals(scaled if np.abs(scaled).max() <= 10 * np.abs(generator).max() else generator).tolist()


def first_guesses(eigenvalues: list[complex], count: int) -> list[complex]:
    """So many well-spread starting points, moved off the real axis and off each other."""
    values = np.array(eigenvalues)
    floor = 1e-17 * np.abs(values).max()
    chosen, distance = [], np.full(len(values), np.inf)
    for at in range(count):
        value = values[np.argmax(distance)]
        chosen.append(complex(value) + (1e-13 * abs(value) + floor) * cmath.exp(1j * (0.7 + 2.4 * at)))
        distance = np.minimum(distance, np.abs(values - value) / (np.abs(values) + abs(value) + floor))
    return chosen


def simple_roots(coefficients: list[Number], guesses: list[Number], mp: Any) -> list[Number]:
    """By the Aberth-Ehrlich iteration, which converges cubically to all roots at once."""
    roots = [mp.mpc(guess) for guess in guesses]
    moving = list(range(len(roots)))
    close = mp.ldexp(1, -mp.prec // 2)
    for _ in range(_ITERATIONS):
        for at in list(moving):
            root, value, slope = roots[at], coefficients[0], 0
            for coefficient in coefficients[1:]:
                value, slope = value * root + coefficient, slope * root + value
            step = value and 1 / (slope / value - sum(1 / (root - r) for i, r in enumerate(roots) if i != at))
            roots[at] = root - step
            if abs(step) <= close * abs(root):
                moving.remove(at)
        if not moving:
            return [root.real if abs(root.imag) <= close * abs(root) else root for root in roots]
    raise NoFormula("the chain's eigenvalues did not converge, so there is no formula")
