"""A derivative by Richardson extrapolation of difference quotients, with its error (Ridders, 1982)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pysharpe.values import Floats

_ORDER = 7  # of extrapolation; a higher one only magnifies noise
_ROUNDING = 4e-16  # relative, of a value that a direct method gives
_NOISE_ORDER, _NOISE_STEPS = 4, 3  # of the entries that show noise; longer steps would show curvature instead
_SAFETY = 4.0  # on each estimate of an error


class Estimate(NamedTuple):
    """One entry for each function."""

    slope: Floats
    error: Floats


def least_change(changes: Floats) -> Floats:
    """Of each function, apart from 0. It is 0 if there is no other."""
    least = np.where(changes != 0, np.abs(changes), np.inf).min(axis=0)
    return np.where(np.isfinite(least), least, 0.0)


def _resolution(changes: Floats) -> Floats:
    """The unit in which each function is rounded. After cancellation it is coarser than the function's size says.

    It shows in the changes' last binary digits, or in a function that stays put over some steps and not others.
    """
    fractions, exponents = np.frexp(np.where(np.isfinite(changes), changes, 0.0))
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    last_digits = np.ldexp((mantissas & -mantissas).astype(float), exponents - 53)
    return least_change(np.where((changes == 0).any(axis=0), changes, last_digits))


def extrapolate(steps: Floats, changes: Floats, sizes: Floats) -> Estimate:
    """From steps of rising size, a row of changes in some functions for each, and the functions' sizes.

    Each entry of Neville's table is judged by its distance from its neighbours and by the rounding that it magnifies.
    Long steps may pass over something that short ones see, so an entry must agree with the best of shorter steps.
    """
    table, gains = [changes / steps[:, None]], [1 / np.abs(steps[:, None])]
    noises = [np.maximum(_ROUNDING * (sizes + np.abs(changes)), _resolution(changes)) * gains[0]]
    for order in range(1, min(_ORDER, len(steps) - 2) + 1):
        short, long = steps[:-order, None], steps[order:, None]
        table.append((long * table[-1][:-1] - short * table[-1][1:]) / (long - short))
        for bounds in (noises, gains):
            bounds.append((np.abs(long) * bounds[-1][:-1] + np.abs(short) * bounds[-1][1:]) / np.abs(long - short))
    # A solver may be noisier than rounding. That shows where the entries should agree best: at the shortest steps.
    last = min(_NOISE_ORDER, len(table) - 1)
    scatter = _SAFETY * (np.abs(np.diff(table[last], axis=0)) / gains[last][:-1])[:_NOISE_STEPS].max(
        axis=0, initial=0.0
    )
    noises = [np.maximum(noise, scatter * gain) for noise, gain in zip(noises, gains, strict=True)]
    slope, error = np.zeros(len(sizes)), np.full(len(sizes), np.inf)
    for first in range(len(steps) - 2):
        for order in range(1, min(len(table), len(steps) - 1 - first)):
            entry = table[order][first]
            neighbours = table[order - 1][first], table[order - 1][first + 1], table[order][first + 1]
            doubt = _SAFETY * np.abs(entry - neighbours).max(axis=0) + noises[order][first]
            better = (doubt < error) & (np.abs(entry - slope) <= _SAFETY * error)
            slope, error = np.where(better, entry, slope), np.where(better, doubt, error)
    return Estimate(slope, error)
