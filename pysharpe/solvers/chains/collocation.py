"""One step of Radau IIA collocation for a chain whose rates vary, in log time.

The stages are found by deferred correction (Weiser, 2015), which needs only implicit Euler solves. Those are done
by elimination without subtraction, so the step is accurate in every entry at any stiffness.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from pysharpe.solvers.chains.balance import Sojourn
from pysharpe.values import Floats

STAGES = 10
_SWEEPS = 70


def _tables() -> tuple[Floats, Floats, Floats]:
    nodes = np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)
    nodes[-1] = 1.0
    integrals = legendre.legval(nodes, legendre.legint(np.eye(STAGES), lbnd=-1)).T / 2
    matrix = integrals @ np.linalg.inv(legendre.legvander(nodes, STAGES - 1))
    upper = matrix.T.copy()
    for k in range(STAGES):
        upper[k + 1 :] -= np.outer(upper[k + 1 :, k] / upper[k, k], upper[k])
    return (nodes + 1) / 2, matrix, np.tril(upper.T)


NODES, _MATRIX, _LOWER = _tables()
EULER_STEPS = np.diag(_LOWER)
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(np.append(-1, 2 * NODES - 1), STAGES))


def collocate(start: Floats, eulers: Sequence[Sojourn], floor: float, tolerance: float) -> tuple[Floats, float]:
    """The step's start and stages, and its error over the tolerance, relative to each entry or to the floor.

    `eulers` take an implicit Euler step, of the length in EULER_STEPS, with the rates at each node.
    """
    stages, slopes = np.zeros((2, STAGES, len(start)))
    for _ in range(_SWEEPS):
        before = stages.copy()
        known = start + (_MATRIX - _LOWER) @ slopes
        for stage, euler in enumerate(eulers):
            given = known[stage] + _LOWER[stage, :stage] @ slopes[:stage]
            stages[stage] = euler(given)
            slopes[stage] = (stages[stage] - given) / EULER_STEPS[stage]
        scale = tolerance * (np.minimum(np.abs(start), np.abs(stages).min(axis=0)) + floor)
        if (change := float((np.abs(stages - before) / scale).max())) < 1e-3:
            break
    values = np.vstack([start, stages])
    rest = np.abs(_TO_COEFFICIENTS[-2:] @ values)
    return values, max(float((np.maximum(rest[1], rest[0] / 20) / scale).max()), 100 * change)


def interpolation(fractions: Floats) -> Floats:
    """The weights of a step's start and stages at fractions of the step."""
    return legendre.legvander(2 * fractions - 1, STAGES) @ _TO_COEFFICIENTS


def turning_points(functions: Floats, sizes: Floats) -> Floats | None:
    """The fractions of a step at which any function turns, from its values at the start and the nodes.

    None if the nodes do not resolve them all.
    """
    found = []
    for coefficients, size in zip(functions @ _TO_COEFFICIENTS.T, sizes, strict=True):
        variation, noise = np.abs(coefficients[1:]).max(), 1e-12 * size
        if np.abs(coefficients[-2:]).max() > 1e-4 * variation + noise:
            return None
        slope = legendre.legder(coefficients)
        if variation > noise and abs(slope[0]) <= np.abs(slope[1:]).sum():
            found += [root.real for root in legendre.legroots(slope) if abs(root.imag) < 0.1 and abs(root.real) < 1]
    return (np.array(found) + 1) / 2
