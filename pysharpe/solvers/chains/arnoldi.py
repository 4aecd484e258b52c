"""One time step of a large chain by shift-and-invert Arnoldi (van den Eshof and Hochbruck, 2006), judged by its defect.

For columns p' = Ap and the resolvent R = shift / (shift - A), Arnoldi gives R V = V H + h v e'. So the defect p' - Ap
of an approximation in V is a known function of time, times the next basis vector v. Time is in units of 1 / shift.
Vectors are in units of weights that follow the probabilities, so that small ones keep their digits.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, schur

from pysharpe.values import Floats

_DIMENSION = 60  # the most basis vectors
_GRID = 32  # intervals of a step, on which the defect is integrated
ROUNDING = 2.0**-53
_GROWTH = 8.0  # the largest exponent over a step that is believed
_PADE = 6  # poles
_SQUARINGS = 8
# Eigenvalues times the step, at which an error is sought. They are off the axis so as to miss those of H.
_DECAYS = np.geomspace(0.03, 1e4, 16) * (1 + 0.1j)


class Space(NamedTuple):
    basis: Floats  # V and v, as rows
    hessenberg: Floats  # H, and a last row that ends in h
    norm: float  # of the start


class Step(NamedTuple):
    """The distribution at time s of the step is `coordinates(s) @ basis`."""

    length: float
    error: float  # in any state, relative to its weight
    coordinates: Callable[[float], Floats]
    basis: Floats
    resolvent: Floats  # H


def spaces(resolve: Callable[[Floats], Floats], start: Floats, weights: Floats) -> Iterator[Space]:
    """Krylov spaces of rising dimension."""
    basis = np.empty((_DIMENSION + 1, len(start)))
    hessenberg = np.zeros((_DIMENSION + 1, _DIMENSION))
    norm = float(np.linalg.norm(start / weights))
    basis[0] = start / weights / norm
    for size in range(1, _DIMENSION + 1):
        new = resolve(basis[size - 1] * weights) / weights
        for _ in range(2):
            overlap = basis[:size] @ new
            hessenberg[:size, size - 1] += overlap
            new -= overlap @ basis[:size]
        hessenberg[size, size - 1] = rest = np.linalg.norm(new)
        basis[size] = new / rest if rest else new
        exhausted = not rest > 20 * ROUNDING
        if exhausted or size % (2 if size < 16 else 4) == 0:
            yield Space(basis[: size + 1], hessenberg[: size + 1, :size], norm)
        if exhausted:
            return


def bounded_step(spaces: Iterator[Space], span: float, tolerance: float) -> Step | None:
    """A step of any chain, of length `span` or failing that a part of it, with a bound on its error."""
    for space in spaces:
        if step := _bounded(space, span, tolerance):
            return step
    return _bounded(space, span / 2, tolerance) or _bounded(space, span / 4, tolerance)


def _bounded(space: Space, span: float, tolerance: float) -> Step | None:
    """The approximation is R V c(s), where c' = (I - H^-1) c. Its defect is h v (e' H^-1 c).

    That holds no rate of the chain, so it does not grow with the stiffness. The bound is the miss at the start plus
    the integral of the defect's size, and c(0) is fitted to make it small.
    """
    basis, hessenberg, norm = space
    size = hessenberg.shape[1]

    def usable(real: float, imaginary: float) -> bool:
        """Rounding noise gives H eigenvalues that would grow, or are too stiff. c is kept clear of them."""
        square = real**2 + imaginary**2
        return bool(real >= square * (1 - _GROWTH / span) and square > (4 * ROUNDING * span / tolerance) ** 2)

    try:
        triangle, kept, count = schur(hessenberg[:size], sort=usable, check_finite=False)
        triangle, kept = triangle[:count, :count], kept[:, :count]
        inverse = np.linalg.inv(triangle)
    except np.linalg.LinAlgError:
        return None
    if not count:
        return None
    generator, images = np.eye(count) - inverse, hessenberg @ kept
    stiffness = span * float(np.abs(generator).sum(axis=0).max())
    if not ROUNDING * stiffness <= tolerance:
        return None
    # The first interval is halved until it resolves the fastest decay.
    halvings = math.ceil(math.log2(1 + stiffness / _GRID))
    grid = span / _GRID * np.concatenate([[0.0], 2.0 ** np.arange(-halvings, 0), np.arange(1, _GRID + 1)])
    move = expm(grid[1] * generator)
    rows = [hessenberg[size, -1] * np.abs(basis[size]).max() * (kept[-1] @ inverse)]
    for _ in range(halvings):
        rows.append(rows[0] @ move)
        move = move @ move
    rows.append(rows[0] @ move)
    for _ in range(_GRID - 1):
        rows.append(rows[-1] @ move)
    defects = np.array(rows) * np.gradient(grid)[:, None]
    rounding = ROUNDING * (stiffness + np.abs(np.linalg.matrix_power(move, _GRID)).sum(axis=0).max())
    if not (rounding <= tolerance and np.isfinite(defects).all()):
        return None
    system = np.vstack([images * np.abs(basis[0]).max(), defects])
    wanted = np.zeros(len(system))
    wanted[0] = norm * np.abs(basis[0]).max()
    first = np.linalg.lstsq(system, wanted, rcond=0)[0]
    first += np.linalg.lstsq(system, wanted - system @ first, rcond=0)[0]
    if not (error := rounding + np.abs(defects @ first).sum()) <= tolerance:
        return None
    missed = images @ first
    missed[0] -= norm
    if not (error := error + np.abs(missed @ basis).max()) <= tolerance:
        return None
    return Step(span, error, lambda s: expm(s * generator) @ first, images.T @ basis, triangle)


def damped_step(spaces: Iterator[Space], span: float, tolerance: float) -> Step | None:
    """A step of a chain whose eigenvalues are all real. It jumps over fast transients, which can only die out.

    The error is the defect carried to the end of the step, g(A) v for a known function g. It is estimated by the
    largest g on the negative axis. Drift can make it larger than that, so the last vectors must add little too.
    """
    before: Floats = np.zeros(0)
    for basis, hessenberg, norm in spaces:
        size = hessenberg.shape[1]
        square = hessenberg[:size]
        try:
            end = _damped_exponential(square, span)
            sides = end - np.exp(-_DECAYS)[:, None] * np.eye(size)[0]
            shifted = square - (span / (span + _DECAYS))[:, None, None] * np.eye(size)
            carried = np.abs(np.linalg.solve(shifted, sides[:, :, None])[:, -1]).max()
        except np.linalg.LinAlgError:
            return None
        rest = norm * hessenberg[size, -1] * np.abs(basis[size]).max()
        if (error := rest * carried + ROUNDING * (span + norm * np.abs(end).max())) <= tolerance:
            change = np.abs((end - np.pad(before, (0, size - len(before)))) @ basis[:size]).max()
            invariant = rest * span * max(1.0, np.abs(end).max()) <= tolerance / 100
            if (error := error + (0.0 if invariant else norm * change)) <= tolerance:
                return Step(span, error, functools.partial(_damped_exponential, square), norm * basis[:size], square)
        elif size > _DIMENSION / 2 and not error < 1e-2:
            break
        before = end
    return None


@functools.cache
def _pade_roots() -> tuple[list[complex], list[complex]]:
    """The zeros and poles of the Pade approximation of e^z that has one pole more, and so is 0 at infinity."""
    k, m = _PADE - 1, _PADE
    above = [math.comb(k, j) * math.factorial(k + m - j) for j in range(k, -1, -1)]
    below = [math.comb(m, j) * math.factorial(k + m - j) * (-1) ** j for j in range(m, -1, -1)]
    return np.roots(above).tolist(), np.roots(below).tolist()


def _damped_exponential(hessenberg: Floats, span: float) -> Floats:
    """The first column of exp(span (I - H^-1)), without H^-1, whose size is the chain's stiffness.

    It damps every large eigenvalue, so it is wrong for a chain that can oscillate.
    """
    zeros, poles = _pade_roots()
    change = (hessenberg - np.eye(len(hessenberg))) * (span / 2**_SQUARINGS)
    product = np.linalg.solve(hessenberg - change / poles[-1], hessenberg)
    for zero, pole in zip(zeros, poles, strict=False):
        product = np.linalg.solve(hessenberg - change / pole, hessenberg - change / zero) @ product
    return np.linalg.matrix_power(product.real, 2**_SQUARINGS)[:, 0]
