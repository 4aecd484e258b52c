"""Functions of time, interpolated log against log, so that nested integrals cost no more than one."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.quadrature import NEAREST, Panels, eased
from pysharpe.values import Floats, Ints, Mask

_NODES = 20
_TOLERANCE = 1e-11  # for a panel's last Chebyshev coefficients
_NOISE = 2e-9  # what halving no longer shrinks is the functions' own error, and is borne up to this
_STALLED = 30  # halving a panel of a smooth function gains a factor of thousands
_TIME_ROUNDING = 2e-15  # relative; a steep function magnifies it
_SUM_TOLERANCE = 1e-8
_EARLIEST = 1e-250  # before this time every function goes on as a power of t
_MAX_PANELS = 4000  # that halving may add at once; the hardest tables in the tests need under 300
_NEAR_END = 1 - 1e-6  # of a table's last time: beyond the last node of any panel wider than 1e-3, yet off a jump there
_ZERO = -1000.0  # a logarithm whose exponential is 0


class Mesh(NamedTuple):
    """Panels in time. Each anchor is a time, and its side says whether its panels lie after it (1) or before (-1)."""

    anchors: Floats
    sides: Floats
    panels: Panels

    def times(self, panels: Panels, distances: Floats) -> Floats:
        """From a row of distances for each panel. A time before an anchor never rounds to it."""
        anchors, sides = self.anchors[panels.anchor, None], self.sides[panels.anchor, None]
        return np.minimum(anchors + sides * distances, np.where(sides < 0, np.nextafter(anchors, 0), np.inf))


class _Pieces(NamedTuple):
    """An entry for each panel, in the order of time. One that is not `fitted` leaves its times to the functions."""

    start: Floats
    anchor: Floats
    near: Floats  # negative before the anchor
    width: Floats
    fitted: Mask
    coefficients: Floats  # a row for each function: those of its logarithm, and last its sign


@functools.cache
def _chebyshev() -> tuple[Floats, Floats]:
    """The nodes as fractions of a panel, and the matrix from values there to coefficients."""
    nodes = -np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    return (nodes + 1) / 2, np.linalg.inv(_polynomials(nodes))


def _polynomials(x: Floats) -> Floats:
    rows = np.empty((_NODES, len(x)))
    rows[0], rows[1], twice = 1.0, x, 2 * x
    for k in range(2, _NODES):
        np.multiply(twice, rows[k - 1], out=rows[k])
        rows[k] -= rows[k - 2]
    return rows


class Table:
    """Grows to cover the times that it is asked for.

    The first two rows of `functions` sum to 1, which the interpolants must reproduce between their nodes; the others
    are densities. `mesh` gives panels from one time to another that no jump crosses and no narrow peak hides in.
    """

    def __init__(
        self, functions: Callable[[Floats], Floats], mesh: Callable[[float, float], Mesh], floor: float
    ) -> None:
        self._functions, self._mesh, self._floor = functions, mesh, floor
        self._pieces: _Pieces | None = None
        self._low = self._high = 0.0

    def __call__(self, times: Floats) -> Floats:
        """For times above 0."""
        pieces = self._covering(max(float(times.min()), _EARLIEST), max(float(times.max()), _EARLIEST))
        which = np.maximum(np.searchsorted(pieces.start, times, "right") - 1, 0)
        order = np.argsort(which.astype(np.int16 if len(pieces.start) < 2**15 else np.int32), kind="stable")
        values = np.empty((pieces.coefficients.shape[1], len(times)))
        values[:, order] = _evaluated(pieces, which[order], times[order])
        if (direct := ~pieces.fitted[which]).any():
            distinct, again = np.unique(times[direct], return_inverse=True)
            values[:, direct] = self._functions(distinct)[:, again]
        return values

    def _covering(self, low: float, high: float) -> _Pieces:
        """Each growth is a good step, since a search may ask for one more time after another."""
        if self._pieces is None:
            self._low, self._high = low / 2, high
            self._pieces = self._fit(self._mesh(self._low, high), self._low, high)
        if low < self._low:
            low = max(min(low, self._low / 20), _EARLIEST / 2)
            earlier = self._fit(self._mesh(low, self._low), low, self._low)
            self._pieces, self._low = _in_order([self._pieces, earlier]), low
        if high > self._high:
            high = max(high, min(1.5 * self._high, 1e308))
            later = self._fit(self._mesh(self._high, high), self._high, high)
            self._pieces, self._high = _in_order([self._pieces, later]), high
        return self._pieces

    def _fit(self, mesh: Mesh, low: float, high: float) -> _Pieces:
        """The first round also asks for a time next to `high`.

        The tables that the functions read then reach that far at once. Otherwise the nodes of a halved last panel
        would make each of them grow, and so each that it reads in turn.
        """
        panels, done, ahead = mesh.panels, [], [high * _NEAR_END]
        before, room = np.full(len(panels.near), np.inf), 8 * len(panels.near) + _MAX_PANELS
        while count := len(panels.near):
            anchors, sides = mesh.anchors[panels.anchor], mesh.sides[panels.anchor]
            starts = anchors + np.where(sides > 0, panels.near, -panels.far)
            # Doubles cannot tell times apart well enough for a fit just beside a jump or a zero.
            fitted = (panels.near > 0) & (panels.far - panels.near > NEAREST * starts)
            coefficients, (errors, noise) = self._coefficients(mesh, panels, fitted, ahead)
            good = (errors <= 1) | ((noise <= _NOISE) & (_STALLED * errors > before))
            pieces = _Pieces(starts, anchors, sides * panels.near, panels.log_widths(), fitted, coefficients)
            done.append(_Pieces(*(column[good] for column in pieces)))  # type: ignore[arg-type]
            if (room := room - count) < 0 or not np.isfinite(errors).all():
                raise _diverged(float(errors.max()) * _TOLERANCE)
            panels, before, ahead = panels.chosen(~good).halves(), np.tile(errors[~good], 2), []
        pieces = _in_order(done)
        pieces.start[0] = min(pieces.start[0], low)
        self._check_sums(pieces.coefficients[pieces.fitted])
        return pieces

    def _coefficients(self, mesh: Mesh, panels: Panels, fitted: Mask, ahead: list[float]) -> tuple[Floats, Floats]:
        """For each panel, a row of coefficients for each function.

        Also two rows: its largest error over the tolerance, and the largest error that is above the tolerance.
        """
        fractions, to_coefficients = _chebyshev()
        chosen = panels.chosen(fitted)
        times = mesh.times(chosen, chosen.near[:, None] * np.exp(chosen.log_widths()[:, None] * fractions))
        found = self._functions(np.append(times, ahead) if times.size else mesh.times(panels, panels.far[:, None])[0])
        coefficients, errors = np.zeros((len(fitted), len(found), _NODES + 1)), np.zeros((2, len(fitted)))
        if times.size:
            values = found[:, : times.size].reshape(-1, *times.shape)
            sizes = np.abs(values).max(axis=2)
            sizes[2:] = (np.abs(values[2:]) * np.minimum(times, 1)).max(axis=2)
            signs = np.where(values.sum(axis=2, keepdims=True) < 0, -1.0, 1.0)
            logs = np.log(np.maximum(signs * values, 1e-320))
            tolerance = eased(_TOLERANCE, sizes, self._floor) * (1 + np.abs(logs).min(axis=2) / 100)
            logs[(tolerance >= 1) | (np.abs(values).max(axis=2) < 1e-300)] = _ZERO
            slopes = np.nan_to_num(np.abs(np.diff(logs) / np.diff(times)) * times[:, 1:]).min(axis=2)
            slopes = np.maximum(slopes, mesh.anchors[chosen.anchor] / chosen.near)
            fits = logs @ to_coefficients
            coefficients[fitted] = np.concatenate([fits, signs], axis=2).transpose(1, 0, 2)
            rest = np.abs(fits[:, :, -3:]).max(axis=2)
            excess = rest / (tolerance + _TIME_ROUNDING * slopes)
            errors[:, fitted] = excess.max(axis=0), np.where(excess > 1, rest, 0.0).max(axis=0)
        return coefficients, errors

    def _check_sums(self, coefficients: Floats) -> None:
        sums = np.sum(np.exp(coefficients[:, :2, :-1] @ _polynomials(np.arange(-1.0, 2))) * coefficients[:, :2, -1:], 1)
        if not (residual := np.abs(sums - 1).max(initial=0.0)) <= eased(_SUM_TOLERANCE, 1.0, self._floor):
            raise _diverged(residual)


def _diverged(residual: float) -> Fault:
    return Fault(f"a table of F(t) did not converge: its relative residual is {residual:.1e}")


def _in_order(parts: list[_Pieces]) -> _Pieces:
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return _Pieces(*(column[order] for column in columns))


def _evaluated(pieces: _Pieces, which: Ints, times: Floats) -> Floats:
    """For times sorted by their piece."""
    x = 2 * np.log((times - pieces.anchor[which]) / pieces.near[which]) / pieces.width[which] - 1
    inside = np.clip(x, -1, 1)
    polynomials, logs = _polynomials(inside), np.empty((pieces.coefficients.shape[1], len(times)))
    bounds = [0, *(np.flatnonzero(np.diff(which)) + 1).tolist(), len(which)]
    for piece, first, last in zip(which[bounds[:-1]].tolist(), bounds, bounds[1:], strict=False):
        logs[:, first:last] = pieces.coefficients[piece, :, :-1] @ polynomials[:, first:last]
    if (early := times < _EARLIEST).any():
        logs[:, early] += pieces.coefficients[0, :, 1:2] * (x - inside)[early]
    signs = pieces.coefficients[:, :, -1]
    return np.exp(logs) * signs[which].T if (signs < 0).any() else np.exp(logs)
