"""Checks that the outcomes of a delay that are too unlikely to be computed do not decide a result."""

from __future__ import annotations

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.classes import Classes, classify
from pysharpe.solvers.chains.matrices import Matrix, edge_list, rate_matrix
from pysharpe.solvers.regenerative.subordinated import NEGLIGIBLE
from pysharpe.values import Floats, Ints, Mask

RARE = "a timer's outcome is too unlikely for a double, and yet decides the result"
FLOOR = 1e-215  # of the largest flow: below it, what was dropped as negligible may show
_ACCURATE = 1e20 * NEGLIGIBLE  # a probability that keeps nine digits, whatever was dropped on the way to it


def _classes_above(kernel: Matrix, weights: Floats, least: Floats) -> Classes:
    """Of the edges whose weighted probability exceeds the least for their source."""
    source, target, chance = edge_list(kernel)
    kept = chance * weights[source] > least[source]
    return classify(rate_matrix(len(least), source[kept], target[kept], chance[kept]))


def check_classes(kernel: Matrix, timed: Mask, labels: Ints, recurrent: Mask) -> None:
    """Without its least likely outcomes, the embedded chain must still have the closed classes of the process."""
    own = _classes_above(kernel, np.ones(len(timed)), _ACCURATE * timed)
    closed = len(own.closed) + len(own.absorbing)
    if not recurrent[own.recurrent].all() or len(np.unique(labels[own.recurrent])) < closed:
        raise Fault(RARE)


def check_sojourn(visits: Floats, timed: Mask) -> None:
    """What is dropped at each start of a clock must not add up."""
    if visits[timed].sum() * _ACCURATE > 1:
        raise Fault(RARE)


def check_flows(kernel: Matrix, timed: Mask, labels: Ints, visits: Floats) -> None:
    """In each closed class, the likely states must be joined by flows far above those that were dropped."""
    most = np.zeros(labels.max() + 1)
    np.maximum.at(most, labels, visits * timed)
    likely = timed & (visits > FLOOR * most[labels])
    parts = _classes_above(kernel, visits, _ACCURATE * most[labels]).labels
    if len(np.unique(parts[likely])) > len(np.unique(labels[likely])):
        raise Fault(RARE)
