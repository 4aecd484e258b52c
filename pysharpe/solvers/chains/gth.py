"""Dense elimination that never subtracts."""

import contextlib

import numpy as np

from pysharpe.values import Floats

_TINY = 6
_UNBLOCKED = 32


def fundamental(rates: Floats, exits: Floats) -> Floats:
    """N[i, j], the expected time in j from a start in i, before the chain leaves at the rates `exits`.

    Each pivot is the sum of the rates that still lead out of its state, so every entry is accurate relative to
    its own size: Grassmann, Taksar and Heyman (1985). The diagonal of `rates` is not read. Where a state
    cannot be left within the range of a double, the result is not finite.
    """
    size = len(exits)
    if 0 < size <= _TINY:
        with contextlib.suppress(ZeroDivisionError):
            return _sweep_lists(rates, exits)
    if size <= _UNBLOCKED:
        return _sweep(rates, exits)
    half = size // 2
    onward, back = rates[:half, half:], rates[half:, :half]
    first = fundamental(rates[:half, :half], exits[:half] + onward.sum(axis=1))
    entered, left = back @ first, first @ onward
    second = fundamental(rates[half:, half:] + back @ left, exits[half:] + back @ (first @ exits[:half]))
    times = np.empty((size, size))
    times[half:, half:] = second
    times[half:, :half] = second @ entered
    times[:half, half:] = left @ second
    times[:half, :half] = first + times[:half, half:] @ entered
    return times


def _sweep(rates: Floats, exits: Floats) -> Floats:
    """Gauss-Jordan in place, with the exits as a last column."""
    size = len(exits)
    table = np.empty((size, size + 1))
    table[:, :size], table[:, size] = rates, exits
    for k, row in enumerate(table):
        row[k] = 1.0
        scaled = row / sum(row[k + 1 :].tolist())
        column = table[:, k, None].copy()
        table[:, k] = 0.0
        table += column * scaled
        table[k] = scaled
    return table[:, :size]


def _sweep_lists(rates: Floats, exits: Floats) -> Floats:
    """The same on lists, for the few states at which NumPy's overhead is most of the cost."""
    table = rates.tolist()
    for row, leaving in zip(table, exits.tolist(), strict=False):
        row.append(leaving)
    columns = range(len(table) + 1)
    for k, row in enumerate(table):
        row[k], pivot = 1.0, sum(row[k + 1 :])
        for j in columns:
            row[j] /= pivot
        for other in table:
            if (factor := other[k]) and other is not row:
                other[k] = 0.0
                for j in columns:
                    other[j] += factor * row[j]
    return np.array(table)[:, :-1]
