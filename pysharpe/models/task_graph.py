"""Series-parallel task graphs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from pysharpe.distributions.base import Distribution
from pysharpe.distributions.basic import ZERO
from pysharpe.distributions.composite import in_series
from pysharpe.distributions.named import SUM_TOLERANCE
from pysharpe.distributions.renewal import mixed
from pysharpe.distributions.structure import order_statistic
from pysharpe.errors import Fault, suggestion
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import Scope
from pysharpe.events import Formula
from pysharpe.models.base import parts
from pysharpe.models.distributions import distribution_of
from pysharpe.models.lifetime import Lifetime, formula_of
from pysharpe.models.rows import Entry, entries
from pysharpe.models.structures.boolean import k_of_n
from pysharpe.sketch import Sketch, SketchEdge, SketchNode
from pysharpe.solvers.series_parallel import Fork, NotSeriesParallel, Series, decompose
from pysharpe.syntax import tree
from pysharpe.values import remainder

MAX_PATHS = 200


class _Tasks(NamedTuple):
    successors: dict[str, list[str]]
    mentions: dict[str, Entry]  # the last edge that has each node
    times: dict[str, Entry]
    exits: dict[str, Entry]
    branches: dict[str, dict[str, Entry]]
    multpath: bool


class _Path(NamedTuple):
    chance: float
    choices: tuple[str, ...]
    time: Distribution


class TaskGraph(Lifetime):
    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._entry = f"E.{name}"
        self._times = Memo(lambda scope: self._paths(scope, False)[0].time, lambda _: 200_000)

    def _tasks(self, scope: Scope) -> _Tasks:
        successors: dict[str, list[str]] = {}
        mentions = {}
        for entry in entries(self.section("edges"), scope):
            for node in entry.words:
                successors.setdefault(node, [])
                mentions[node] = entry
            successors[entry.words[0]] += [node for node in entry.words[1:] if node not in successors[entry.words[0]]]
        if not successors:
            raise self.fault(f"'{self.name}' has no nodes")
        later = {node for following in successors.values() for node in following}
        if len(firsts := [node for node in successors if node not in later]) > 1:
            successors[self._entry] = firsts
        rows = entries(self.section("nodes"), scope)
        tasks = _Tasks(successors, mentions, {}, {}, {}, any(entry.row.form == "multpath" for entry in rows))
        for entry in rows:
            for node in entry.words:
                if node not in successors:
                    raise entry.fault(f"'{self.name}' has no node '{node}'", node, suggestion(node, successors))
            if entry.row.form == "branch":
                if entry.words[1] not in successors[entry.words[0]]:
                    raise entry.fault("there is no edge from '{}' to '{}'".format(*entry.words))
                table = tasks.branches.setdefault(entry.words[0], {})
            else:
                table = tasks.times if entry.row.form == "task" else tasks.exits
            if entry.words and table.setdefault(entry.words[-1], entry) is not entry:
                raise entry.fault(f"'{entry.words[-1]}' already has such a line", entry.words[-1])
        return tasks

    def _series(self, tasks: _Tasks) -> Series:
        def fault(node: str, cause: str) -> Fault:
            return tasks.mentions[node].fault(cause, node) if node in tasks.mentions else self.fault(cause)

        try:
            TopologicalSorter(tasks.successors).prepare()
        except CycleError as error:
            raise fault(error.args[1][0], f"the graph has a cycle through '{error.args[1][0]}'") from None
        for node, following in tasks.successors.items():
            if len(following) > 1 and node not in tasks.exits:
                raise fault(node, f"'{node}' has several successors, so it needs an 'exit' line")
            if node not in tasks.times and node != self._entry:
                raise fault(node, f"'{node}' has no 'dist' line")
        kinds = {node: entry.row.keywords[0] for node, entry in tasks.exits.items()}
        for node in tasks.branches.keys() - {node for node, kind in kinds.items() if kind == "prob"}:
            if len(tasks.successors[node]) > 1:
                raise fault(node, f"'{node}' has 'prob' lines, but its exit is not 'prob'")
        try:
            return decompose(tasks.successors, kinds)
        except NotSeriesParallel as error:
            raise fault(error.node, f"the graph is not series-parallel at the node '{error.node}'") from None

    def _paths(self, scope: Scope, apart: bool) -> list[_Path]:
        tasks = self._tasks(scope)
        return _Timing(tasks, scope).series(self._series(tasks), apart)

    @parts(optional="part")
    def distribution(self, scope: Scope, part: str | None = None) -> Distribution:
        if part is not None:
            raise Fault("a task graph's measures are of the whole graph, not of a node")
        return self._times.get(scope)

    @parts(optional="part")
    def show_cdf(self, scope: Scope, part: str | None = None) -> list[Formula]:
        shown = super().show_cdf(scope, part)
        if self._tasks(scope).multpath:
            paths = [path for path in self._paths(scope, True) if path.choices]
            shown += [formula_of(p.time, "path", self.name, " ".join(p.choices), p.chance) for p in paths]
        return shown

    def sketch(self, scope: Scope) -> Sketch:
        tasks = self._tasks(scope)
        sketch = Sketch(self.name, [], [], downward=True)
        for node, following in tasks.successors.items():
            lines = [node, *([tasks.times[node].text()] if node in tasks.times else [])]
            if way := tasks.exits.get(node):
                lines.append(f"exit {way.row.keywords[0]} {', '.join(way.texts())}".strip())
            sketch.nodes.append(SketchNode(node, "\n".join(lines), "unit"))
            given = tasks.branches.get(node, {})
            sketch.edges.extend(SketchEdge(node, to, given[to].text() if to in given else "") for to in following)
        return sketch


class _Timing:
    """The time through a piece of the graph: as one path, or with the probabilistic choices kept `apart`."""

    def __init__(self, tasks: _Tasks, scope: Scope) -> None:
        self._tasks, self._scope = tasks, scope
        self._times = {node: distribution_of(entry, scope) for node, entry in tasks.times.items()}
        self._chances = {
            node: self._branch_chances(node, e) for node, e in tasks.exits.items() if e.row.keywords[0] == "prob"
        }

    def _branch_chances(self, node: str, way: Entry) -> dict[str, float]:
        given = {to: entry.chance(self._scope) for to, entry in self._tasks.branches.get(node, {}).items()}
        chances = {to: float(chance.p) for to, chance in given.items()}
        missing, total = [to for to in self._tasks.successors[node] if to not in chances], sum(chances.values())
        if len(missing) > 1:
            raise way.fault(f"only one probability may be left out, but those to '{missing[0]}' and '{missing[1]}' are")
        if total > 1 + SUM_TOLERANCE or (chances and not missing and total < 1 - SUM_TOLERANCE):
            raise way.fault(f"the probabilities that leave '{node}' sum to {total:.10g}, not 1")
        return chances | dict.fromkeys(missing, max(float(remainder(list(given.values()))), 0.0))

    def series(self, series: Series, apart: bool) -> list[_Path]:
        pieces = []
        for at, item in enumerate(series):
            if isinstance(item, Fork):
                pieces.append(self._fork(item, apart))
                continue
            pieces.append([_Path(1.0, (), self._times.get(item, ZERO))])
            way = self._tasks.exits.get(item)
            if way and way.row.keywords[0] == "kofn" and len(self._tasks.successors[item]) == 1:
                if at + 1 == len(series):
                    raise way.fault(f"the successor of '{item}' has other predecessors, so it cannot be copied")
                k, n = k_of_n(way, self._scope, 1)
                pieces.append([_Path(1.0, (), order_statistic(k, [self.series(series[at + 1 :], False)[0].time], n))])
                break
        return _combined(pieces, in_series)

    def _fork(self, fork: Fork, apart: bool) -> list[_Path]:
        way = self._tasks.exits[fork.after]
        branches = [self.series(series, apart) for _, series in fork.branches]
        if (kind := way.row.keywords[0]) != "prob":
            k = {"min": 1, "max": len(branches)}.get(kind) or k_of_n(way, self._scope, len(branches))[0]
            return _combined(branches, lambda times: order_statistic(k, times))
        weights = [sum(self._chances[fork.after][node] for node in firsts) for firsts, _ in fork.branches]
        weights = weights if any(weights) else [1.0] * len(weights)  # a part of a fork that is never taken
        paths = [
            _Path(weight / sum(weights) * path.chance, (firsts if len(firsts) == 1 else ()) + path.choices, path.time)
            for weight, (firsts, _), branch in zip(weights, fork.branches, branches, strict=True)
            for path in branch
            if weight
        ]
        return paths if apart else [_Path(1.0, (), mixed([(path.chance, path.time) for path in paths]))]


def _combined(pieces: list[list[_Path]], join: Callable[[list[Distribution]], Distribution]) -> list[_Path]:
    if math.prod(map(len, pieces)) > MAX_PATHS:
        raise Fault(f"'multpath' would print more than the limit of {MAX_PATHS} paths")
    return [
        _Path(
            math.prod(p.chance for p in ways), tuple(c for p in ways for c in p.choices), join([p.time for p in ways])
        )
        for ways in itertools.product(*pieces)
    ]
