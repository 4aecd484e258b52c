"""Closed product-form queueing networks, with one chain of customers or several."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pysharpe.errors import Fault
from pysharpe.evaluation.expressions import whole_number
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import Scope
from pysharpe.models.base import Model, parts
from pysharpe.models.rows import Entry, entries
from pysharpe.models.slips import review_exp_rate
from pysharpe.sketch import Sketch, SketchEdge, SketchNode
from pysharpe.solvers.chains.classes import groups
from pysharpe.solvers.chains.matrices import as_dense, rate_matrix
from pysharpe.solvers.chains.process import Chain
from pysharpe.solvers.queueing import Network, Station
from pysharpe.syntax import tree
from pysharpe.values import Answer, Floats, Tails, near_one, remainder, totals_by


class _Service(NamedTuple):
    kind: str
    rates: Floats  # for each chain, with one customer present
    servers: int
    speeds: Floats | None


class _Solved(NamedTuple):
    stations: dict[str, int]
    chains: dict[str, int]
    services: list[_Service]
    visits: Floats  # a row for each station
    network: Network
    states: int
    customers: int


class _Queues(Model):
    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._solutions = Memo(self._solve, lambda solved: 10_000 + solved.states)

    def routes(self, scope: Scope) -> dict[str, list[Entry]]:
        """Each chain's routing rows."""
        raise NotImplementedError

    def _solve(self, scope: Scope) -> _Solved:
        routes = self.routes(scope)
        chains = {name: at for at, name in enumerate(routes)}
        stations: dict[str, int] = {}
        rows = entries(self.section("stations"), scope)
        for entry in rows:
            if entry.words[0] in stations:
                raise entry.fault(f"the station '{entry.words[0]}' is defined twice", entry.words[0])
            stations[entry.words[0]] = len(stations)
        if not (stations and routes):
            raise self.fault(f"'{self.name}' needs stations and a chain of customers")
        customers = self._customers(scope, chains)
        if (states := math.prod(count + 1 for count in customers)) > (limit := scope.context.limits.states):
            raise self.fault(
                f"'{self.name}' has {states:,} populations; the limit is {limit:,}", "--max-states raises it"
            )
        if len(chains) > 30:
            raise self.fault(f"'{self.name}' has more than the limit of 30 chains")
        visits = np.stack([self._visits(route, stations, scope) for route in routes.values()], axis=1)
        services = [
            self._service(entry, chains, v, sum(customers), scope) for entry, v in zip(rows, visits, strict=True)
        ]
        loads = [Station(v / service.rates, service.speeds) for v, service in zip(visits, services, strict=True)]
        network = Network(loads, customers, scope.context)
        return _Solved(stations, chains, services, visits, network, states, sum(customers))

    def _customers(self, scope: Scope, chains: dict[str, int]) -> list[int]:
        counts = {}
        for entry in entries(self.section("customers"), scope):
            chain = self.find(chains, entry.words[0], "chain", entry.row)
            if chain in counts:
                raise entry.fault(f"the customers of '{entry.words[0]}' are given twice")
            counts[chain] = whole_number(entry.row.values[0], entry.scope(scope), "the number of customers")
        for name, chain in chains.items():
            if chain not in counts:
                raise self.fault(f"the chain '{name}' has no number of customers")
        return [counts[chain] for chain in chains.values()]

    def _visits(self, route: list[Entry], stations: dict[str, int], scope: Scope) -> Floats:
        """How often each station is visited, up to a factor."""
        size = len(stations)
        if not route:
            if size > 1:
                raise self.fault(f"a chain of '{self.name}' has no routing")
            return np.ones(1)
        ends = np.array([[self.find(stations, word, "station", entry.row) for word in entry.words] for entry in route])
        chances = np.array([entry.probability(scope) for entry in route])
        used = np.unique(ends)
        source, target = np.searchsorted(used, ends.T)
        chain = Chain(rate_matrix(len(used), source, target, chances))
        totals, visits = totals_by(source, chances, len(used)), np.zeros(size)
        if (uneven := np.flatnonzero(np.abs(totals - 1) > 1e-9)).size:
            name = list(stations)[used[uneven[0]]]
            cause = f"the routing from '{name}' sums to {totals[uneven[0]]:.10g}, not 1"
            entry = next(entry for entry in route if name in entry.words)
            scope.context.warn(f"{cause}; visits are counted from '{route[0].words[0]}'", entry.row.line.place())
            leaving = np.ones(len(used))
            for loops in groups(np.flatnonzero(source == target), source):
                leaving[source[loops[0]]] = remainder([route[at].chance(scope) for at in loops])
            visits[used] = self._forced_visits(chain, leaving, source[0])
        elif chain.forgets_start:
            visits[used] = chain.stationary
        else:
            raise route[0].fault("this chain's stations fall into groups that never reach each other")
        return visits

    def _forced_visits(self, chain: Chain, leaving: Floats, first: int) -> Floats:
        equations = np.diag(leaving) - as_dense(chain.rates).T
        equations[first] = given = np.arange(chain.size) == first
        try:
            visits = np.linalg.solve(equations, given.astype(float))
        except np.linalg.LinAlgError:
            visits = -np.ones(1)
        if visits.min() < -1e-14 or visits.max() > 1e14:
            raise self.fault(f"the routing of '{self.name}' has no solution with finite, positive visits")
        return np.maximum(visits, 0)

    def _service(self, entry: Entry, chains: dict[str, int], visits: Floats, customers: int, scope: Scope) -> _Service:
        kind, name = entry.row.keywords[0], entry.words[0]
        servers = 1
        if kind == "ms":
            if not entry.row.values:
                raise entry.fault("an 'ms' station needs its number of servers")
            servers = whole_number(entry.row.values[0], entry.scope(scope), "the number of servers", 1)
        lists = dict.fromkeys(chains.values(), _rates(entry, kind, scope, kind == "ms"))
        for row in entries(entry.row.body, scope, entry.indices):
            repeats_servers = kind == "ms" and len(row.row.values) == 2 and row.number(scope) == servers
            lists[self.find(chains, row.words[0], "chain", row.row)] = _rates(row, kind, scope, repeats_servers)
        for chain, at in chains.items():
            if visits[at] and not lists[at]:
                whose = f" for the chain '{chain}'" if len(chains) > 1 else ""
                raise entry.fault(f"the station '{name}' has no rate{whose}")
        served = [rates for at, rates in lists.items() if visits[at]] or [[1.0]]
        length = max(map(len, served))
        table = np.array([rates + rates[-1:] * (length - len(rates)) for rates in served])
        if not np.allclose(table / table[:, :1], table[0] / table[0, 0], rtol=1e-9, atol=0):
            raise entry.fault("for a product form, the chains' rates must depend on the load in the same proportions")
        if np.ptp(table[:, 0]) > 1e-12 * table[0, 0]:
            if kind in ("fcfs", "fcs"):
                raise entry.fault(
                    "an 'fcfs' station has one rate for all chains", hint="a 'ps' station may have several"
                )
            if kind == "ms":
                scope.context.warn(
                    "with unequal rates, the chains share these servers as in 'ps'", entry.row.line.place()
                )
        speeds = np.arange(1.0, min(servers, max(customers, 1)) + 1) if kind == "ms" else table[0] / table[0, 0]
        rates = np.array([lists[at][0] if lists[at] else 1.0 for at in chains.values()])
        return _Service(kind, rates, servers, None if kind == "is" else speeds)

    def figure(self, scope: Scope, what: str, station: str, chain: str | None) -> Answer:
        solved = self._solutions.get(scope)
        at = self.find(solved.stations, station, "station")
        service, load = solved.services[at], solved.network.load(at)
        throughput = load.throughput * solved.visits[at]
        figures = {
            "tput": throughput,
            "qlength": load.queue,
            "util": load.busy if service.kind == "lds" else throughput / service.rates / service.servers,
            "rtime": load.queue / np.where(throughput > 0, throughput, np.inf),
        }
        counted = slice(None) if chain is None else self.find(solved.chains, chain, "chain")
        if not near_one(figure := figures[what][counted].sum()):
            return figure
        others = np.delete(figures[what], counted).sum()
        if what == "util" and service.kind != "is" and service.servers <= len(load.occupancy):
            idle_share = 1 - np.arange(service.servers) / service.servers
            return Tails(figure, others + load.occupancy[: service.servers] @ idle_share)
        if solved.customers == 1 and (what == "qlength" or (what == "util" and service.kind == "is")):
            return Tails(figure, others + load.occupancy[0])  # the probability that the one customer is here
        return figure

    @parts("station", optional="chain")
    def measure_mtput(self, scope: Scope, station: str, chain: str | None = None) -> Answer:
        return self.figure(scope, "tput", station, chain)

    @parts("station", optional="chain")
    def measure_mutil(self, scope: Scope, station: str, chain: str | None = None) -> Answer:
        return self.figure(scope, "util", station, chain)

    @parts("station", optional="chain")
    def measure_mqlength(self, scope: Scope, station: str, chain: str | None = None) -> Answer:
        return self.figure(scope, "qlength", station, chain)

    @parts("station", optional="chain")
    def measure_mrtime(self, scope: Scope, station: str, chain: str | None = None) -> Answer:
        return self.figure(scope, "rtime", station, chain)

    measure_tput, measure_util = measure_mtput, measure_mutil
    measure_qlength, measure_rtime = measure_mqlength, measure_mrtime

    def sketch(self, scope: Scope) -> Sketch:
        routes = self.routes(scope)
        labels = {
            e.words[0]: f"{e.row.keywords[0]} {', '.join(e.texts())}" for e in entries(self.section("stations"), scope)
        }
        edges = [
            SketchEdge(entry.words[0], entry.words[1], f"{chain}: {entry.text()}" if len(routes) > 1 else entry.text())
            for chain, route in routes.items()
            for entry in route
        ]
        return Sketch(
            self.name, [SketchNode(name, f"{name}\n{label}", "unit") for name, label in labels.items()], edges
        )


def _rates(entry: Entry, kind: str, scope: Scope, after_servers: bool) -> list[float]:
    positions = range(after_servers, len(entry.row.values))
    if len(positions) > 1 and kind != "lds":
        raise entry.fault(
            f"a station of type '{kind}' takes one rate", hint="a decimal comma counts as two; write a point"
        )
    rates = [entry.rate(scope, at) for at in positions]
    for at, rate in zip(positions, rates, strict=True):
        review_exp_rate(entry, rate, scope, at)
    if 0 in rates:
        raise Fault("a service rate must be above 0", entry.row.values[positions[rates.index(0)]].place())
    return rates


class SingleChainNetwork(_Queues):
    def routes(self, scope: Scope) -> dict[str, list[Entry]]:
        customers = entries(self.section("customers"), scope)
        if len(customers) != 1:
            raise self.fault("a pfqn has one line of 'chain customers'", "an mpfqn may have several chains")
        return {customers[0].words[0]: entries(self.section("routing"), scope)}


class MultiChainNetwork(_Queues):
    def routes(self, scope: Scope) -> dict[str, list[Entry]]:
        routes: dict[str, list[Entry]] = {}
        for entry in entries(self.section("chains"), scope):
            if entry.words[0] in routes:
                raise entry.fault(f"the chain '{entry.words[0]}' is defined twice", entry.words[0])
            routes[entry.words[0]] = entries(entry.row.body, scope, entry.indices)
        return routes
