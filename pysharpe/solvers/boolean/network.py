"""Two-terminal reliability as a circuit, without listing paths.

Edges in series and in parallel become gates. The rest are decided one component at a time, and partial outcomes
that connect the frontier's nodes alike share a node of the diagram (Hardy, Lucet and Limnios, 2007).
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.boolean.circuit import Decision, Step, Threshold
from pysharpe.solvers.boolean.diagram import Diagram
from pysharpe.solvers.watcher import Watcher

_STATES_PER_NODE = 10  # a partial outcome takes the memory of this many diagram nodes


class Link(NamedTuple):
    tail: int
    head: int
    two_way: bool
    step: int  # its failure; links with the same step fail together


def network_step(
    links: list[Link], source: int, sink: int, add: Callable[[Step], int], node_limit: int, watcher: Watcher
) -> int:
    """The step that is true when no path leads from the source to the sink."""
    links = _reduced([link for link in links if link.tail != link.head], source, sink, add)
    if len(links) == 1:
        return links[0].step
    orders = [
        _components(links, _node_order(links, start, greedy)) for start in (source, sink) for greedy in (True, False)
    ]
    order = min(orders, key=lambda groups: sum(4.0 ** min(len(f), 400) for f in _frontiers(groups, source, sink)))
    diagram = _diagram(order, source, sink, node_limit // _STATES_PER_NODE, watcher)
    return add(Decision(diagram, tuple(group[0].step for group in order)))


def _reduced(links: list[Link], source: int, sink: int, add: Callable[[Step], int]) -> list[Link]:
    uses = Counter(link.step for link in links)
    shared = [link for link in links if uses[link.step] > 1]
    fixed = {source, sink, *(end for link in shared for end in link[:2])}
    at: dict[int, dict[tuple[int, int, bool], Link]] = defaultdict(dict)

    def insert(link: Link) -> None:
        tail, head = sorted(link[:2]) if link.two_way else link[:2]
        key = tail, head, link.two_way
        step = add(Threshold(2, (at[tail][key].step, link.step))) if key in at[tail] else link.step
        at[tail][key] = at[head][key] = Link(*key, step)

    for link in links:
        if uses[link.step] == 1:
            insert(link)
    pending = list(at)
    while pending:
        if (node := pending.pop()) in fixed or len(at[node]) != 2:
            continue
        pair = list(at[node].values())
        for first, second in (pair, pair[::-1]):
            tail, head = first.tail + first.head - node, second.tail + second.head - node
            if tail != head and (first.two_way or first.head == node) and (second.two_way or second.tail == node):
                at[node].clear()
                del at[tail][first[:3]], at[head][second[:3]]
                insert(Link(tail, head, first.two_way and second.two_way, add(Threshold(1, (first.step, second.step)))))
                pending += [tail, head]
                break
    return shared + list({link: None for found in at.values() for link in found.values()})


def _node_order(links: list[Link], start: int, greedy: bool) -> dict[int, int]:
    """Breadth first, or always the node that widens the frontier least."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for link in links:
        neighbours[link.tail].add(link.head)
        neighbours[link.head].add(link.tail)
    unplaced = {node: set(others) for node, others in neighbours.items()}
    order: dict[int, int] = {}
    candidates = {start: None}

    def widening(node: int) -> int:
        return bool(unplaced[node]) - sum(other in order and len(unplaced[other]) == 1 for other in neighbours[node])

    while candidates:
        node = min(candidates, key=widening) if greedy else next(iter(candidates))
        del candidates[node]
        order[node] = len(order)
        for other in sorted(neighbours[node]):
            unplaced[other].discard(node)
            if other not in order:
                candidates[other] = None
    return order


def _components(links: list[Link], position: dict[int, int]) -> list[list[Link]]:
    groups: dict[int, list[Link]] = defaultdict(list)
    connected = (link for link in links if link.tail in position)
    for link in sorted(connected, key=lambda link: sorted((position[link.tail], position[link.head]))[::-1]):
        groups[link.step].append(link)
    return list(groups.values())


def _frontiers(groups: list[list[Link]], source: int, sink: int) -> list[list[int]]:
    """After each component: the source, the sink, and the nodes that have both decided and undecided links."""
    last = {node: at for at, group in enumerate(groups) for link in group for node in link[:2]}
    frontiers, frontier = [], [source, sink]
    for at, group in enumerate(groups):
        met = dict.fromkeys([*frontier, *(node for link in group for node in link[:2])])
        frontiers.append(frontier := [node for node in met if node in (source, sink) or last[node] > at])
    return frontiers


def _diagram(groups: list[list[Link]], source: int, sink: int, limit: int, watcher: Watcher) -> Diagram:
    """A state holds, for each frontier node, the bits of the frontier nodes that it reaches."""
    states: list[tuple[int, ...]] = [(1, 2)]
    children: list[list[int]] = []  # for each level and state: on failure, then on working; 0 and 1 are terminals
    before, total = [source, sink], 0
    closes = max(at for at, group in enumerate(groups) for link in group if source in link[:2])
    for at, (group, after) in enumerate(zip(groups, _frontiers(groups, source, sink), strict=True)):
        watcher.progress(f"deciding edges: {at:,} of {len(groups):,}")
        slot = {node: i for i, node in enumerate(dict.fromkeys([*before, *(n for link in group for n in link[:2])]))}
        arcs = [(slot[link.tail], slot[link.head]) for link in group]
        arcs += [(slot[link.head], slot[link.tail]) for link in group if link.two_way]
        added, kept = [1 << i for i in range(len(before), len(slot))], [slot[node] for node in after]
        following = _Level(kept, hopeless=at >= closes)
        level = []
        for state in states:
            reach = [*state, *added]
            level.append(following.number(reach))
            for tail, head in arcs:
                reach = [row | reach[head] if row >> tail & 1 else row for row in reach]
            level.append(following.number(reach))
            if total + len(following.states) > limit:
                cause = f"the graph needs more than the limit of {limit:,} partial outcomes"
                raise Fault(cause, hint=f"--max-nodes raises the limit, which is a {_STATES_PER_NODE}th of it")
        children.append(level)
        states, before, total = list(following.states), after, total + len(following.states)
    return _reduce(children, len(states))


class _Level:
    """Numbers the distinct states after one more component."""

    def __init__(self, kept: list[int], hopeless: bool) -> None:
        self.states: dict[tuple[int, ...], int] = {}
        self._kept, self._hopeless = kept, hopeless
        self._squeezed: dict[int, int] = {}

    def _squeeze(self, row: int) -> int:
        if row not in self._squeezed:
            self._squeezed[row] = sum((row >> old & 1) << new for new, old in enumerate(self._kept))
        return self._squeezed[row]

    def number(self, reach: list[int]) -> int:
        reached = reach[0]
        if reached & 2:
            return 0
        # Ways into what the source reaches, and on from what reaches the sink, no longer matter.
        finishing = sum(1 << i for i in self._kept if reach[i] & 2)
        rows = [
            1 << i if reached >> i & 1 else (1 << i | 2) if reach[i] & (finishing | 2) else reach[i] & ~reached
            for i in self._kept[1:]
        ]
        state = (self._squeeze(reached), *map(self._squeeze, rows))
        if self._hopeless and state[0] == 1:
            return 1
        return self.states.setdefault(state, len(self.states)) + 2


def _reduce(children: list[list[int]], undecided: int) -> Diagram:
    """Merge equal nodes from the bottom up. What is undecided after the last component has failed."""
    number = np.array([0, 1, *[1] * undecided])
    high, low, levels, size = [np.arange(2)], [np.arange(2)], [], 2
    for tested in range(len(children) - 1, -1, -1):
        pairs = number[np.array(children[tested], int)].reshape(-1, 2)
        differ = pairs[:, 0] != pairs[:, 1]
        distinct, which = np.unique(pairs[differ, 0] * size + pairs[differ, 1], return_inverse=True)
        number = np.append([0, 1], pairs[:, 0])
        number[2:][differ] = size + which
        if len(distinct):
            high.append(distinct // size)
            low.append(distinct % size)
            levels.append((tested, size, size + len(distinct)))
            size += len(distinct)
    return Diagram(levels, np.concatenate(high), np.concatenate(low), int(number[2]))
