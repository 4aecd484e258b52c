"""A chain's expected reward rate as a formula, one strongly connected class after another."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from fractions import Fraction
from graphlib import TopologicalSorter

import numpy as np

from pysharpe.errors import NoFormula
from pysharpe.solvers.chains.classes import groups, reachable
from pysharpe.solvers.chains.matrices import edge_list
from pysharpe.solvers.chains.process import Chain
from pysharpe.solvers.formulas import spectrum
from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial, Number
from pysharpe.values import Floats

MAX_CLASS = 100  # states that reach each other
_MAX_EDGES = 100_000
_REWARD = -1  # stands beside the states that a class feeds

_Vector = dict[int, Number]


def reward_formula(chain: Chain, start: Floats, rewards: Floats, algebra: Algebra) -> Exponomial:
    source, target, rate = edge_list(chain.rates)
    if len(rate) > _MAX_EDGES:
        raise NoFormula(f"the formula is too large: the chain has more than {_MAX_EDGES:,} edges")
    matters = reachable(chain.rates, start > 0) & reachable(chain.rates.T, rewards != 0)
    labels = chain.classes.labels.tolist()
    classes = {labels[states[0]]: states.tolist() for states in groups(np.flatnonzero(matters), chain.classes.labels)}
    if (largest := max(map(len, classes.values()), default=0)) > MAX_CLASS:
        raise NoFormula(f"the formula is too large: {largest:,} states reach each other, and the limit is {MAX_CLASS}")
    edges: dict[int, dict[int, Fraction]] = defaultdict(dict)
    order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(classes, ()))
    for i, j, value in zip(source.tolist(), target.tolist(), rate.tolist(), strict=True):
        edges[i][j] = algebra.exact(value)
        if matters[i] and matters[j] and labels[i] != labels[j]:
            order.add(labels[j], labels[i])
    first = np.flatnonzero(start)
    initial = dict(zip(first.tolist(), algebra.shares(start[first].tolist()), strict=True))
    inflows: dict[int, list[Exponomial]] = defaultdict(list)
    for label in order.static_order():
        states = classes[label]
        outlets: dict[int, _Vector] = defaultdict(dict)
        for i in states:
            if rewards[i]:
                outlets[_REWARD][i] = algebra.given(rewards[i])
            for j, exact in edges[i].items():
                if matters[j] and labels[j] != label:
                    outlets[j][i] = algebra.number(exact)
        block = _Class(states, edges, algebra)
        for j, response in block.responses({i: initial[i] for i in states if i in initial}, outlets):
            inflows[j].append(response)
        for i in filter(inflows.__contains__, states):
            arriving = algebra.total(inflows.pop(i))
            for j, response in block.responses({i: 1}, outlets):
                inflows[j].append(arriving.convolved(response))
    return algebra.total(inflows[_REWARD])


class _Class:
    """The states of one class. Its transforms are N(s) / det(sI - Q), inverted by partial fractions."""

    def __init__(self, states: list[int], edges: dict[int, dict[int, Fraction]], algebra: Algebra) -> None:
        self._algebra, self._size = algebra, len(states)
        inside = set(states)
        exact = [(i, j, rate) for i in states for j, rate in edges[i].items() if j in inside]
        exact += [(i, i, -sum(edges[i].values(), Fraction())) for i in states]
        self._generator = [(i, j, algebra.number(rate)) for i, j, rate in exact]
        if len(states) == 1:
            self._polynomial, self._roots = [1, -self._generator[0][2]], [(self._generator[0][2], 1)]
        else:
            position = {state: at for at, state in enumerate(states)}
            self._solve(tuple((position[i], position[j], rate) for i, j, rate in exact))
        self._indices = [algebra.exponent(root) for root, _ in self._roots]
        self._orders: Counter[int] = Counter()
        for index, (_, multiplicity) in zip(self._indices, self._roots, strict=True):
            self._orders[index] += multiplicity
        self._others = [self._other_poles(at) for at in range(len(self._roots))]

    def _solve(self, generator: tuple[tuple[int, int, Fraction], ...]) -> None:
        algebra, mp = self._algebra, self._algebra.mp
        scale = max(rate.denominator for _, _, rate in generator)
        if generator not in algebra.shared:
            polynomial = spectrum.characteristic([(i, j, int(rate * scale)) for i, j, rate in generator], self._size)
            matrix = np.zeros((self._size, self._size))
            for i, j, rate in generator:
                matrix[i, j] = rate
            eigenvalues = spectrum.rough_eigenvalues(matrix)
            factors = spectrum.square_free(polynomial if polynomial[-1] else polynomial[:-1])
            algebra.shared[generator] = (
                polynomial,
                factors,
                [spectrum.first_guesses(eigenvalues, len(f) - 1) for f in factors],
            )
        polynomial, factors, guesses = algebra.shared[generator]

        def unscaled(integers: list[int]) -> list[Number]:
            return [mp.ldexp(c, -power * (scale.bit_length() - 1)) for power, c in enumerate(integers)]

        self._polynomial = unscaled(polynomial)
        self._roots = [] if polynomial[-1] else [(mp.zero, 1)]  # a closed class
        for at, factor in enumerate(factors):
            guesses[at] = spectrum.simple_roots(unscaled(factor), guesses[at], mp)
            self._roots += [(root, at + 1) for root in guesses[at]]

    def _other_poles(self, at: int) -> list[Number]:
        """The Taylor series, about one root, of the reciprocal of the other roots' factors."""
        root, multiplicity = self._roots[at]
        series: list[Number] = [1] + [0] * (multiplicity - 1)
        for other, count in self._roots[:at] + self._roots[at + 1 :]:
            for _ in range(count):
                for k in range(multiplicity):
                    series[k] = (series[k] - (series[k - 1] if k else 0)) / (root - other)
        return series

    def responses(self, start: _Vector, outlets: dict[int, _Vector]) -> list[tuple[int, Exponomial]]:
        """For each outlet w, the function start e^(Q t) w."""
        if not start:
            return []
        self._algebra.spend(self._size * (len(self._generator) + self._size * len(outlets)))
        rows = [start]  # of the adjugate's coefficients, by Horner's rule
        for coefficient in self._polynomial[1:-1]:
            row: _Vector = defaultdict(int, {i: coefficient * share for i, share in start.items()})
            for i, j, rate in self._generator:
                if i in rows[-1]:
                    row[j] += rows[-1][i] * rate
            rows.append(row)
        return [
            (outlet, self._inverted([sum(row.get(i, 0) * w for i, w in weights.items()) for row in rows]))
            for outlet, weights in outlets.items()
        ]

    def _inverted(self, numerator: list[Number]) -> Exponomial:
        terms: dict[tuple[int, int], Number] = defaultdict(int)
        for (root, multiplicity), index, others in zip(self._roots, self._indices, self._others, strict=True):
            taylor: list[Number] = [0] * multiplicity
            for coefficient in numerator:
                taylor = [value * root + lower for value, lower in zip(taylor, [coefficient, *taylor], strict=False)]
            # A root that merges with a near one is expanded about it, which keeps what their terms differ by.
            offset = root - self._algebra.exponents[index]
            for k in range(multiplicity):
                rank = multiplicity - 1 - k
                size = sum(taylor[i] * others[rank - i] for i in range(rank + 1)) / math.factorial(k)
                for extra in range(self._orders[index] - k):
                    terms[index, k + extra] += size * offset**extra / math.factorial(extra)
        return Exponomial(self._algebra, terms)
