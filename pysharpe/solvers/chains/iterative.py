"""The long-run distribution of a large irreducible chain, by iteration.

Three parts cover for each other. BiCGSTAB on the Gauss-Seidel sweep converges fast in the large entries. Plain
sweeps, and BiCGSTAB weighted by the solution itself, carry that accuracy to the small ones. A small residual says
nothing about the shares of regions between which the chain rarely moves, so those come from solving the chain
of the regions (aggregation: Koury, McAllister and Stewart, 1984).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, bicgstab, lgmres

from pysharpe.errors import Fault
from pysharpe.solvers.chains.conservation import check_balance
from pysharpe.solvers.chains.matrices import Matrix, compact, out_rates, rate_matrix
from pysharpe.solvers.chains.products import adder
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, Ints, totals_by

_TINY = 1e-280
_ERROR = 1e-10  # wanted, relative, in every entry
_RESIDUAL = 2e-12
_ROUNDING = 2e-14  # no residual gets far below this
_SHIFT = 3e-11  # of a region's share; the error may be some ten times the shift
_ROUNDS = 400
_STALLS = 8
_STRONG = 0.1  # of a state's largest rate
_ROWS = 1 << 18  # at a time, to bound temporary arrays


class _Sweep:
    """Gauss-Seidel over blocks of states, on the flows through them, which costs one product."""

    def __init__(self, rates: Matrix, totals: Floats, watcher: Watcher) -> None:
        size = len(totals)
        inflow = rates.T.tocsr()
        step = max(size // 300, 500)
        inflow.data /= totals[inflow.indices]
        self._flows, new = np.empty(size), np.empty(step)
        self._blocks = [
            (adder(inflow[at : at + step]), new[: size - at], self._flows[at : at + step])
            for at in range(0, size, step)
        ]
        self._watcher = watcher
        self.count = 0

    def __call__(self, flows: Floats) -> Floats:
        self.count += 1
        self._watcher.progress(f"solving for {len(flows):,} states: sweep {self.count:,}")
        self._flows[:] = flows
        for add_product, new, block in self._blocks:
            new.fill(0.0)
            add_product(self._flows, new)
            block[:] = new
        return self._flows.copy()


def stationary(rates: Matrix, solve_coarse: Callable[[Matrix], Floats], watcher: Watcher) -> Floats:
    """Raises a `Fault` that names the residual if the iteration does not converge."""
    totals = out_rates(rates)
    sweep = _Sweep(rates, totals, watcher)
    flows = np.full(len(totals), _TINY)
    flows[0] = 1.0
    for _ in range(10):
        flows = _normal(0.1 * flows + 0.9 * sweep(flows))
    flows = _correct(sweep, flows, np.ones(len(flows)), 1e-8, bicgstab)
    regions = None
    best, stalls, condition = np.inf, 0, 1.0
    for _ in range(_ROUNDS):
        flows, residual = _settle(sweep, flows)
        wanted = max(min(_RESIDUAL, _ERROR / condition), _ROUNDING)
        if regions is None or residual > 1e-3:
            regions = _regions(rates, flows)
        shares = _shares(rates, flows / totals, regions, solve_coarse)
        shift = float(np.abs(shares - 1).max())
        slack = 8 if stalls > 2 else 1  # rounding may keep it from the goal, which is well inside nine digits
        if residual <= slack * wanted and shift <= slack * _SHIFT and residual * condition <= 20 * _ERROR:
            times = _normal(np.where(flows > _TINY, flows, 0.0) / totals, 0.0)
            check_balance(times @ rates, times * totals, "the iteration")
            watcher.note(f"iteration: {sweep.count:,} sweeps, largest relative residual {residual:.1e}")
            return times
        distance = max(residual, shift)
        stalls = stalls + 1 if distance > 0.9 * best else 0
        best = min(best, distance)
        if stalls > _STALLS:
            break
        if shift > _SHIFT:
            flows, residual = _settle(sweep, _normal(flows * shares[regions]))
        if residual > wanted / 10:
            before, method = flows, lgmres if stalls % 3 == 2 else bicgstab
            flows = _correct(
                sweep, flows, flows, max(0.3 * wanted / residual, 1e-4 if shift > residual else 1e-9), method
            )
            if residual < 1e-3 and shift < residual:
                condition = max(condition, float(np.abs(flows / before - 1).max()) / residual)
    raise Fault(f"the iteration did not converge: its largest relative residual is {max(residual, shift):.1e}")


def _normal(vector: Floats, floor: float = _TINY) -> Floats:
    return np.maximum(vector / vector.sum(), floor)


def _settle(sweep: _Sweep, flows: Floats) -> tuple[Floats, float]:
    """Sweep while the small entries are far off or the sweeps do well. Also gives the largest relative change."""
    last = np.inf
    for _ in range(300):
        before, flows = flows, np.maximum(sweep(flows), _TINY)
        residual = float((np.abs(flows - before) / np.maximum(flows, 1e20 * _TINY)).max())
        if residual < _ROUNDING or last / 2 < residual < 0.1:
            break
        if residual >= 0.1:  # damped, for a periodic chain
            flows = np.sqrt(flows) * np.sqrt(np.minimum(before, 4 * flows)) if residual < 10 else flows
        last = residual
    return _normal(flows), residual


def _correct(sweep: _Sweep, flows: Floats, weights: Floats, tolerance: float, method: Callable[..., Floats]) -> Floats:
    """One Krylov solve for the error, measured in units of `weights`. The caller checks what it achieved."""
    weights = np.maximum(weights, 1e20 * _TINY)

    def apply(error: Floats) -> Floats:
        swept = sweep(error * weights)
        swept /= weights
        return np.subtract(error, swept, out=swept)

    residual = (sweep(flows) - flows) / weights
    norm = float(np.linalg.norm(residual))
    if not norm:
        return flows
    operator = LinearOperator((len(flows), len(flows)), apply, dtype=float)
    limit = 400 if method is bicgstab else 25
    error, _ = method(operator, residual / norm, rtol=min(tolerance, 1e-2), maxiter=limit)
    corrected = flows + error * weights * norm
    if not np.isfinite(corrected).all() or corrected.sum() <= 0:
        return flows
    return _normal(np.where(corrected > 0, corrected, np.minimum(flows, -corrected) / 10))


def _regions(rates: Matrix, flows: Floats) -> Ints:
    """Each state joins the busiest state that it has a strong edge to, so a region is the basin of a peak."""
    size = len(flows)
    uphill = np.empty(size, np.int32)
    for at in range(0, size, _ROWS):
        rows = rates[at : at + _ROWS]
        starts, counts = rows.indptr[:-1], np.diff(rows.indptr)
        strong = rows.data >= np.repeat(_STRONG * np.maximum.reduceat(rows.data, starts), counts)
        # The bits of a positive float32 rise with it, so one maximum finds the height and its state.
        heights = (np.log(flows[rows.indices]).astype(np.float32) + 1000).view(np.int32).astype(np.int64)
        uphill[at : at + _ROWS] = np.maximum.reduceat(((heights << 32) | rows.indices) * strong, starts) & 0x7FFFFFFF
    forest = sparse.csr_array((np.ones(size), uphill, np.arange(size + 1, dtype=np.int32)), shape=(size, size))
    return connected_components(forest, directed=False)[1]


def _shares(rates: Matrix, times: Floats, regions: Ints, solve_coarse: Callable[[Matrix], Floats]) -> Floats:
    """The factor by which the chain of the regions would change each region's probability."""
    count = int(regions.max()) + 1
    if count == 1:
        return np.ones(1)
    times = times / times.sum()
    mass = totals_by(regions, times)
    within = times / mass[regions]
    coarse = None
    for at in range(0, len(times), _ROWS):
        rows = rates[at : at + _ROWS]
        counts = np.diff(rows.indptr)
        source, weight = np.repeat(regions[at : at + _ROWS], counts), np.repeat(within[at : at + _ROWS], counts)
        part = rate_matrix(count, source, regions[rows.indices], np.maximum(weight * rows.data, _TINY))
        coarse = part if coarse is None else coarse + part
    return np.where(mass > 1e30 * _TINY, solve_coarse(compact(coarse)) / mass, 1.0)
