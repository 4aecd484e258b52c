"""One step of Radau IIA collocation for a chain whose rates vary, in log time.

The stages are found by deferred correction (Weiser, 2015), which needs only implicit Euler solves. Those are done
by elimination without subtraction, so the step is accurate in every entry at any stiffness.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from pysharpe.solvers.chains.balance import SojournSolver
from pysharpe.values import Floats

STAGES = 10
_SWEEPS = 70
_SETTLED = 1e-3  # of the tolerance: a sweep that changes the stages by less is the last
_DEFECT_SLACK = 3  # a sound step at the tolerance shows a defect of up to about this many tolerances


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
# What each stage's Euler step starts from: the step's start, the last sweep's increments, and this sweep's so far.
_CORRECTION = np.hstack([np.ones((STAGES, 1)), (_MATRIX - _LOWER) / EULER_STEPS, np.tril(_LOWER, -1) / EULER_STEPS])
TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(np.append(-1, 2 * NODES - 1), STAGES))
# The defect is tested half-way between nodes, in a wide gap of each half of the step.
PROBES = (NODES[[2, 5]] + NODES[[3, 6]]) / 2
DEFECT_STEP = 0.05  # of the step: about how far a defect acts before the next node cancels it
_PROBE_SLOPES = 2 * legendre.legval(2 * PROBES - 1, legendre.legder(TO_COEFFICIENTS)).T


def collocate(start: Floats, eulers: Sequence[SojournSolver], floor: float, tolerance: float) -> tuple[Floats, float]:
    """The step's start and stages, and its estimated error over the tolerance, relative to each entry or the floor.

    `eulers` take an implicit Euler step, of the length in EULER_STEPS, with the rates at each node.
    """
    values, known = np.zeros((STAGES + 1, len(start))), np.zeros((2 * STAGES + 1, len(start)))
    values[0] = known[0] = start
    stages, old, new = values[1:], known[1 : STAGES + 1], known[STAGES + 1 :]
    work = list(zip(eulers, _CORRECTION, stages, new, strict=True))
    for _ in range(_SWEEPS):
        before, old[:] = stages.copy(), new
        for euler, weights, stage, increment in work:
            given = weights.dot(known)
            stage[:] = euler(given)
            np.subtract(stage, given, increment)
        scale = _scale(values, floor, tolerance)
        if (change := float((np.abs(stages - before) / scale).max())) < _SETTLED:
            break
    rest = np.abs(TO_COEFFICIENTS[-2:] @ values)
    return values, max(float((np.maximum(rest[1], rest[0] / 20) / scale).max()), change / _SETTLED / 10)


def _scale(values: Floats, floor: float, tolerance: float) -> Floats:
    return tolerance * (np.abs(values).min(axis=0) + floor)


def defect(values: Floats, probe: int, euler: SojournSolver, floor: float, tolerance: float) -> float:
    """How far a step misses p' = pQ at one of the PROBES, or fails to conserve probability, over the tolerance.

    `euler` takes an implicit Euler step of DEFECT_STEP with the rates at the probe. It returns to the polynomial's
    value just if the defect is 0, and unlike p' - pQ it does not magnify rounding by the fastest rate.
    """
    value = _PROBE_VALUES[probe] @ values
    missed = euler(value - DEFECT_STEP * (_PROBE_SLOPES[probe] @ values)) - value
    leaked = np.abs(values.sum(axis=1) - values[0].sum()).max() / tolerance
    return float(np.maximum((np.abs(missed) / _scale(values, floor, tolerance)).max() / _DEFECT_SLACK, leaked))


def worst_probe(at_nodes: Floats, at_probes: Floats) -> int:
    """The probe at which some rate is furthest from what the nodes suggest. Each has a row for each rate."""
    missed = np.abs(at_nodes @ _PROBE_VALUES.T - at_probes) / (at_nodes.max(axis=1, keepdims=True) + 1e-300)
    return int(missed.max(axis=0).argmax())


def interpolation(fractions: Floats) -> Floats:
    """The weights of a step's start and stages at fractions of the step."""
    return legendre.legvander(2 * fractions - 1, STAGES) @ TO_COEFFICIENTS


_PROBE_VALUES = interpolation(PROBES)
