"""Closed product-form queueing networks, by convolution (Buzen, 1973; Reiser and Kobayashi, 1975).

Every term is positive and is held as its logarithm, so neither load-dependent stations nor large populations
lose digits or leave the range of a double, as they do in mean value analysis. An array has an axis for each chain.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pysharpe.lazy import lazy
from pysharpe.solvers.logarithms import Logarithms, SplitLogarithms
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, totals_by

_LONG = 2000  # customers, from which logarithms are so large that a double leaves fewer than 11 digits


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
        self._logs = SplitLogarithms() if sum(customers) > _LONG else Logarithms()
        fastest = [max(sum(customers), 1) if s.speeds is None else s.speeds[-1] for s in stations]
        self._scale = np.max([s.demands / speed for s, speed in zip(stations, fastest, strict=True)], axis=0)
        self._stations = [s._replace(demands=s.demands / self._scale) for s in stations]
        self._counts = np.indices([count + 1 for count in customers], sparse=True)
        self._loads: dict[int, Load] = {}

    @lazy
    def _log_factorials(self) -> Any:
        return self._log_products(np.arange(1.0, sum(self._customers) + 1))

    def _log_products(self, factors: Floats) -> Any:
        """Of the first 0, 1 ... factors."""
        return np.append(0, np.cumsum(self._logs.log(factors)))

    def load(self, at: int) -> Load:
        if at not in self._loads:
            own, rest = self._weights(self._stations[at]), self._without(at)
            joint = own + np.flip(rest)
            log_total = self._logs.sum(joint)
            chances = self._logs.exp(joint - log_total)
            present = np.maximum(sum(self._counts), 1)
            queue, busy, throughput = np.zeros((3, len(self._customers)))
            for chain, count in enumerate(self._counts):
                queue[chain], busy[chain] = (chances * count).sum(), (chances * count / present).sum()
                if self._customers[chain]:
                    fewer = (slice(None),) * chain + (slice(-1),)
                    throughput[chain] = self._logs.exp(self._logs.sum(own[fewer] + np.flip(rest[fewer])) - log_total)
            occupancy = totals_by(np.ravel(sum(self._counts)), chances.ravel())
            speeds = self._stations[at].speeds
            kept = occupancy[: 1 if speeds is None else len(speeds)].copy()
            self._loads[at] = Load(queue, busy, throughput / self._scale, kept)
        return self._loads[at]

    def _weights(self, station: Station) -> Any:
        """The station's factor in the product form, for each population that it may hold."""
        logs = self._logs.log(station.demands)
        weights = sum(n * log - self._log_factorials[n] for n, log in zip(self._counts, logs, strict=True))
        if station.speeds is None:
            return weights
        present = np.arange(sum(self._customers) + 1)
        listed = np.minimum(present, len(station.speeds) - 1)
        slowing = self._log_factorials - self._log_products(station.speeds)[listed]
        slowing -= (present - listed) * self._logs.log(station.speeds[-1])
        return weights + slowing[sum(self._counts)]

    def _without(self, left_out: int) -> Any:
        """The normalizing constants of all the other stations. Infinite servers act as one."""
        others = [station for at, station in enumerate(self._stations) if at != left_out]
        delays = sum((s.demands for s in others if s.speeds is None), start=np.zeros(len(self._customers)))
        constants = self._weights(Station(delays, None))
        for done, station in enumerate(others):
            self._watcher.progress(f"convolving stations: {done:,} of {len(others):,}")
            if station.speeds is not None and station.demands.any():
                constants = self._convolved(constants, self._logs.log(station.demands), station.speeds)
        return constants

    def _convolved(self, constants: Any, logs: Any, speeds: Floats) -> Any:
        """Add customers to the station one at a time. From its last speed on, the rest is a geometric series."""
        zeros = np.full_like(constants, self._logs.log(np.float64(0)))
        total = zeros
        for speed in self._logs.log(speeds[:-1]):
            total = self._logs.add(total, constants)
            more = zeros.copy()
            for chain, log in enumerate(logs):
                target, source = np.moveaxis(more, chain, 0)[1:], np.moveaxis(constants, chain, 0)[:-1]
                target[:] = self._logs.add(target, source + (log - speed)) if chain else source + (log - speed)
            constants = more
        series = self._geometric(constants, logs - self._logs.log(speeds[-1]))
        return self._logs.add(total, series) if len(speeds) > 1 else series

    def _geometric(self, given: Any, logs: Any) -> Any:
        """y(n) = given(n) + the sum over chains r of e^logs[r] y(n - 1 of r), a whole longest axis at a time."""
        order = np.argsort(given.shape, kind="stable")
        result, logs = given.transpose(order).copy(), logs[order]
        ramp, visited = np.arange(result.shape[-1]) * logs[-1], not self._logs.is_zero(logs[-1])
        for index in np.ndindex(result.shape[:-1]):
            row = result[index]
            for axis, count in enumerate(index):
                if count:
                    row = self._logs.add(row, result[(*index[:axis], count - 1, *index[axis + 1 :])] + logs[axis])
            result[index] = self._logs.cumulative_sum(row - ramp) + ramp if visited else row
        return result.transpose(np.argsort(order))
