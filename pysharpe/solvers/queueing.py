"""Closed product-form queueing networks, by convolution (Buzen, 1973; Reiser and Kobayashi, 1975).

Every term is positive and is held as its logarithm, so neither load-dependent stations nor large populations
lose digits or leave the range of a double, as they do in mean value analysis. An array has an axis for each chain.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pysharpe.lazy import lazy
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, totals_by

_LONG = 2000  # customers, from which logarithms are large enough to want long doubles


class Station(NamedTuple):
    demands: Floats  # for each chain: visits over the service rate
    speeds: Floats | None  # relative, with 1, 2 ... customers present, the last going on; None for infinite servers


class Load(NamedTuple):
    """The first three have an entry for each chain."""

    queue: Floats
    busy: Floats  # its share of the time in which the station is not idle
    throughput: Floats  # of a station that is visited once
    occupancy: Floats  # the probabilities of 0, 1 ... customers, up to where the station's speed stops changing


class Network:
    def __init__(self, stations: list[Station], customers: list[int], watcher: Watcher) -> None:
        self._customers, self._watcher = customers, watcher
        self._type = np.longdouble if sum(customers) > _LONG else np.float64
        fastest = [max(sum(customers), 1) if s.speeds is None else s.speeds[-1] for s in stations]
        self._scale = np.max([s.demands / speed for s, speed in zip(stations, fastest, strict=True)], axis=0)
        self._stations = [s._replace(demands=s.demands / self._scale) for s in stations]
        self._counts = np.indices([count + 1 for count in customers], sparse=True)
        self._loads: dict[int, Load] = {}

    @lazy
    def _log_factorials(self) -> Any:
        return np.append(self._type(0), np.cumsum(np.log(np.arange(1, sum(self._customers) + 1, dtype=self._type))))

    def load(self, at: int) -> Load:
        if at not in self._loads:
            own, rest = self._weights(self._stations[at]), self._without(at)
            joint = own + np.flip(rest)
            log_total = _log_sum(joint)
            chances = np.exp(joint - log_total)
            present = np.maximum(sum(self._counts), 1)
            queue, busy, throughput = np.zeros((3, len(self._customers)))
            for chain, count in enumerate(self._counts):
                queue[chain], busy[chain] = (chances * count).sum(), (chances * count / present).sum()
                if self._customers[chain]:
                    fewer = (slice(None),) * chain + (slice(-1),)
                    throughput[chain] = np.exp(_log_sum(own[fewer] + np.flip(rest[fewer])) - log_total)
            occupancy = totals_by(np.ravel(sum(self._counts)), chances.astype(float).ravel())
            speeds = self._stations[at].speeds
            kept = occupancy[: 1 if speeds is None else len(speeds)].copy()
            self._loads[at] = Load(queue, busy, throughput / self._scale, kept)
        return self._loads[at]

    def _weights(self, station: Station) -> Any:
        """The station's factor in the product form, for each population that it may hold."""
        logs = np.log(station.demands.astype(self._type))
        weights = sum(
            np.where(n > 0, n * log, 0) - self._log_factorials[n] for n, log in zip(self._counts, logs, strict=True)
        )
        if station.speeds is None:
            return weights
        speeds = station.speeds[np.minimum(np.arange(sum(self._customers)), len(station.speeds) - 1)]
        slowing = self._log_factorials - np.append(self._type(0), np.cumsum(np.log(speeds.astype(self._type))))
        return weights + slowing[sum(self._counts)]

    def _without(self, left_out: int) -> Any:
        """The normalizing constants of all the other stations. Infinite servers act as one."""
        others = [station for at, station in enumerate(self._stations) if at != left_out]
        delays = sum((s.demands for s in others if s.speeds is None), start=np.zeros(len(self._customers)))
        constants = self._weights(Station(delays, None))
        for done, station in enumerate(others):
            self._watcher.progress(f"convolving stations: {done:,} of {len(others):,}")
            if station.speeds is not None and station.demands.any():
                constants = self._convolved(constants, np.log(station.demands.astype(self._type)), station.speeds)
        return constants

    def _convolved(self, constants: Any, logs: Any, speeds: Floats) -> Any:
        """Add customers to the station one at a time. From its last speed on, the rest is a geometric series."""
        total = np.full_like(constants, -np.inf)
        for speed in np.log(speeds[:-1].astype(self._type)):
            total = np.logaddexp(total, constants)
            more = np.full_like(constants, -np.inf)
            for chain, log in enumerate(logs):
                target, source = np.moveaxis(more, chain, 0)[1:], np.moveaxis(constants, chain, 0)[:-1]
                np.logaddexp(target, source + (log - speed), out=target)
            constants = more
        return np.logaddexp(total, _geometric(constants, logs - np.log(self._type(speeds[-1]))))


def _log_sum(logs: Any) -> Any:
    top = logs.max()
    return top + np.log(np.exp(logs - top).sum())


def _geometric(given: Any, logs: Any) -> Any:
    """y(n) = given(n) + the sum over chains r of e^logs[r] y(n - 1 of r), a whole longest axis at a time."""
    order = np.argsort(given.shape, kind="stable")
    result, logs = given.transpose(order).copy(), logs[order]
    ramp = np.arange(result.shape[-1]) * logs[-1]
    for index in np.ndindex(result.shape[:-1]):
        row = result[index]
        for axis, count in enumerate(index):
            if count:
                np.logaddexp(row, result[(*index[:axis], count - 1, *index[axis + 1 :])] + logs[axis], out=row)
        if np.isfinite(logs[-1]):
            row[:] = np.logaddexp.accumulate(row - ramp) + ramp
    return result.transpose(np.argsort(order))
