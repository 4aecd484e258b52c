"""The probability of any set of a family, as if the sets were independent: the classic bounds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pysharpe.solvers.boolean.families import Family
from pysharpe.values import Floats, Tails, Value

_LISTED = 2000
_LIKELY = 0.25
_UNDERFLOW = 760.0


def any_set(family: Family, events: Sequence[Tails]) -> Tails:
    """One minus the product, over the sets, of one minus the product of their events' probabilities."""
    logs = np.array(
        np.broadcast_arrays(*(np.where(p < 0.5, np.log(p), np.log1p(-np.minimum(q, 1))) for p, q in events))
    )
    if family.total <= _LISTED:
        sets = (members for _, members in family.by_cost([1.0] * len(events)))
        total = sum((_log_complement(logs[members].sum(axis=0)) for members in sets), start=0 * np.exp(logs[0]))
    else:
        total = _by_series(family, logs.reshape(len(events), -1)).reshape(logs.shape[1:])
    return Tails(-np.expm1(total), np.exp(total))


def _log_complement(log: Value) -> Value:
    return np.where(log < -math.log(2), np.log1p(-np.exp(log)), np.log(-np.expm1(log)))


def _by_series(family: Family, logs: Floats) -> Floats:
    """The sum of log(1 - P) over the sets is minus that of P^k / k, and the family gives each sum of P^k.

    The series is slow for likely sets. They are few unless the product underflows, so they are taken singly.
    """
    sums = family.sum_of_products(list(np.exp(logs)))
    total = np.where(sums > _UNDERFLOW, -np.inf, 0.0)
    likely = {}
    for column in np.flatnonzero((sums > _LIKELY) & (sums <= _UNDERFLOW)):
        sets = itertools.takewhile(
            lambda found: found[0] < -math.log(_LIKELY), family.by_cost((-logs[:, column]).tolist())
        )
        likely[column] = np.array([logs[members, column].sum() for _, members in sets])
        total[column] = np.sum(_log_complement(likely[column]))
    for k in range(1, 40):
        rest = family.sum_of_products(list(np.exp(k * logs)))
        for column, taken in likely.items():
            rest[column] -= np.exp(k * taken).sum()
        total -= rest / k
        if (np.abs(rest) <= 1e-16 * np.abs(total)).all():
            break
    return total
