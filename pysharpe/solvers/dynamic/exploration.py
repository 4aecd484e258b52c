"""The Markov chain of a dynamic fault tree (Volk, Junges and Katoen, 2018), explored many states at a time.

A batch of states is a Boolean array with a column for each state. Its rows say which nodes have failed, which are
still open (they have not failed, and yet may), which spare modules are taken and active, and what each spare gate uses.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pysharpe.errors import Fault
from pysharpe.solvers.dynamic.symmetry import like_spares, symmetries
from pysharpe.solvers.dynamic.tree import DynamicTree
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Ints

Flags: TypeAlias = NDArray[np.bool_]

FAILED, SAFE, START = 0, 1, 2  # the states in which the top has failed, and never can; and the first
MIN_TRANSITIONS = 10_000_000  # are allowed whatever the limit on states; at 2 microseconds each, a refusal takes 20 s
_BATCH_CELLS = 8_000_000  # rows times successors, held at once


class StateGraph(NamedTuple):
    size: int
    source: Ints
    target: Ints
    cause: Ints  # twice the event's node, plus 1 if it is dormant


def explore(tree: DynamicTree, rate_classes: Sequence[tuple[int, int]], limit: int, watcher: Watcher) -> StateGraph:
    """The last node is the top. Each node has a number for its active and its dormant rate: 0 for 0, equal if equal."""
    rules = _Rules(tree, rate_classes)
    waiting = [_packed(rules.start())]
    numbers = {waiting[0].tobytes(): START}
    edges: list[tuple[Ints, Ints, Ints]] = []
    done, count, most = START, 0, max(MIN_TRANSITIONS, limit)
    batch = 1 + _BATCH_CELLS // (rules.rows * len(tree.nodes))
    while waiting:
        packed = waiting.pop(0)
        if len(packed) > batch:
            packed, waiting = packed[:batch], [packed[batch:], *waiting]
        states = np.ascontiguousarray(np.unpackbits(packed, axis=1, count=rules.rows).T).view(bool)
        source, cause, after = rules.successors(states)
        target = np.where(after[len(tree.nodes) - 1], FAILED, SAFE)
        going = after[2 * len(tree.nodes) - 1]
        keys, known = _packed(after.compress(going, axis=1)), len(numbers)
        found = [
            numbers.setdefault(key, START + len(numbers)) for key in keys.view(f"V{keys.shape[1]}").ravel().tolist()
        ]
        target[going] = found
        if len(numbers) > known:
            distinct, first = np.unique(target[going], return_index=True)
            waiting.append(keys[first[distinct >= START + known]])
        edges.append(((done + source).astype(np.int32), target.astype(np.int32), cause.astype(np.int32)))
        done, count = done + len(packed), count + len(source)
        if len(numbers) > limit or count > most:
            what = f"{limit:,} states" if len(numbers) > limit else f"{most:,} transitions"
            raise Fault(f"its chain has more than the limit of {what}", hint="--max-states raises the limit")
        watcher.progress(f"{len(numbers):,} states")
    return StateGraph(START + len(numbers), *map(np.concatenate, zip(*edges, strict=True)))


def _packed(states: Flags) -> NDArray[np.uint8]:
    return np.ascontiguousarray(np.packbits(states, axis=0).T)


class _Rules:
    def __init__(self, tree: DynamicTree, rate_classes: Sequence[tuple[int, int]]) -> None:
        self._tree, self._nodes, self._classes = tree, tree.nodes, rate_classes
        self._influences = tree.influences()
        self._events = [at for at, node in enumerate(tree.nodes) if node.kind == "event"]
        self._spares = [at for at, node in enumerate(tree.nodes) if node.kind == "spare"]
        rows = itertools.count(2 * len(tree.nodes))
        self._taken = {at: next(rows) for at in tree.claimants()}
        self._active = {at: next(rows) for at in sorted({node.module for node in tree.nodes} - {-1})}
        self._uses = {at: [next(rows) for _ in tree.nodes[at].inputs] for at in self._spares}
        self.rows = next(rows)
        self._symmetries = [np.array([*map(self._rows_of, group)]) for group in symmetries(tree, rate_classes)]
        self._like_spares = like_spares(tree, rate_classes)
        self._failable = {at for at in self._events if any(rate_classes[at])}
        self._failable |= {event for _, event in tree.dependencies}

    def _rows_of(self, subtree: list[int]) -> list[int]:
        rows = [*subtree, *(len(self._nodes) + at for at in subtree)]
        rows += [table[at] for table in (self._taken, self._active) for at in subtree if at in table]
        return rows + [row for at in subtree for row in self._uses.get(at, ())]

    def _halves(self, states: Flags) -> tuple[Flags, Flags]:
        """Views of the failed and the open nodes."""
        return states[: len(self._nodes)], states[len(self._nodes) : 2 * len(self._nodes)]

    def start(self) -> Flags:
        states = np.zeros((self.rows, 1), bool)
        self._halves(states)[1][:] = True
        self._halves(states)[1][[at for at in self._events if at not in self._failable]] = False
        for at in self._spares:
            states[[self._uses[at][0], self._taken[self._nodes[at].inputs[0]]]] = True
        self._propagate(states)
        self._forget(states)
        return states

    def successors(self, states: Flags) -> tuple[Ints, Ints, Flags]:
        """For each failure that can come next: the column of its state, its cause, and the state that it leads to."""
        failed, still_open = self._halves(states)
        dormant, enabled = np.zeros_like(failed), np.zeros_like(failed)
        for at in self._events:
            if (module := self._nodes[at].module) >= 0:
                dormant[at] = ~states[self._active[module]]
            enabled[at] = still_open[at] & np.where(dormant[at], self._classes[at][1] > 0, self._classes[at][0] > 0)
        for earlier, later in self._tree.sequences:
            enabled[later] &= failed[earlier]
        event, source = np.nonzero(enabled)
        for first, second in self._like_spares:  # the last free one fails in place of the others, so they are counted
            free = enabled[second] & ~states[self._taken[first]] & ~states[self._taken[second]]
            event[(event == first) & free[source]] = second
        after = states.take(source, axis=1)
        self._fail(after, event)
        allowed = np.ones(len(source), bool)
        for earlier, later in self._tree.sequences:  # nor may an event make a gate fail out of turn
            allowed &= after[earlier] | ~after[later] | failed[later, source]
        if not allowed.all():
            event, source, after = event[allowed], source[allowed], after.compress(allowed, axis=1)
        self._trigger(after)
        self._forget(after)
        return source, 2 * event + dormant[event, source], after

    def _fail(self, states: Flags, events: Ints) -> None:
        """One event in each state."""
        (failed, still_open), columns = self._halves(states), np.arange(len(events))
        failed[events, columns], still_open[events, columns] = True, False
        self._propagate(states)

    def _trigger(self, states: Flags) -> None:
        """Dependent events fail one by one. One that a sequence holds back fails as soon as it may."""
        failed, still_open = self._halves(states)
        while self._tree.dependencies:
            first = np.full(states.shape[1], -1)
            for trigger, event in reversed(self._tree.dependencies):
                due = failed[trigger] & still_open[event] & still_open[-1]
                for earlier in (earlier for earlier, later in self._tree.sequences if later == event):
                    due &= failed[earlier]
                first[due] = event
            if not len(columns := np.flatnonzero(first >= 0)):
                return
            changed = states.take(columns, axis=1)
            self._fail(changed, first[columns])
            states[:, columns] = changed

    def _propagate(self, states: Flags) -> None:
        failed, still_open = self._halves(states)
        for at, node in enumerate(self._nodes):
            if node.kind == "event":
                continue
            inputs = list(node.inputs)
            down, possible = failed[inputs], failed[inputs] | still_open[inputs]
            if node.kind == "spare":
                fails, may_fail = self._claim(states, at), still_open[at]
            elif node.kind == "pand":
                fails, out_of_order = _at_least(len(inputs), down), _at_least(1, down[1:] & ~down[:-1])
                may_fail = _at_least(len(inputs), possible) & ~out_of_order
            else:
                fails, may_fail = _at_least(node.k, down), _at_least(node.k, possible)
            failed[at] |= still_open[at] & fails
            still_open[at] &= may_fail & ~fails
        while self._activate(states):
            pass

    def _activate(self, states: Flags) -> bool:
        """An active gate activates the module that it uses. Returns whether that changed anything."""
        still_open, changed = self._halves(states)[1], False
        for at in reversed(self._spares):
            module = self._nodes[at].module
            working = still_open[at] & states[self._active[module]] if module >= 0 else still_open[at]
            for source, row in zip(self._nodes[at].inputs, self._uses[at], strict=True):
                if source in self._active:
                    woken = working & states[row] & ~states[self._active[source]]
                    states[self._active[source]] |= woken
                    changed |= bool(woken.any())
        return changed

    def _claim(self, states: Flags, gate: int) -> Flags:
        """A gate whose unit has failed takes the next that works and is free. Returns where there is none."""
        failed, still_open = self._halves(states)
        seeking = np.zeros(states.shape[1], bool)
        for source, row in zip(self._nodes[gate].inputs, self._uses[gate], strict=True):
            claims = seeking & ~failed[source] & ~states[self._taken[source]]
            lost = states[row] & failed[source] & still_open[gate]
            states[self._taken[source]] |= claims
            states[row] = (states[row] | claims) & ~lost
            seeking = (seeking & ~claims) | lost
        return seeking

    def _forget(self, states: Flags) -> None:
        """Clear what can no longer affect the top, and sort like subtrees, so that equivalent states become one."""
        failed, still_open = self._halves(states)
        needed, read = np.zeros_like(failed), np.zeros_like(failed)
        read[-1], growing = True, True
        while growing:
            for at in reversed(range(len(self._nodes))):
                needed[at] = read[at] & still_open[at]
                for source in self._influences[at]:
                    read[source] |= needed[at]
            growing = bool((read & still_open & ~needed).any())
        failed &= read
        still_open &= read
        for at, row in self._taken.items():
            states[row] &= read[at] & ~failed[at]
        for at, rows in self._uses.items():
            states[rows] &= needed[at]
        for module, row in self._active.items():
            states[row] &= needed[[at for at, node in enumerate(self._nodes) if node.module == module]].any(axis=0)
        for group in self._symmetries:
            subtrees = states[group]
            order = np.lexsort(np.packbits(subtrees, axis=1).swapaxes(0, 1), axis=0)
            states[group] = np.take_along_axis(subtrees, order[:, None], axis=0)


def _at_least(k: int, flags: Flags) -> Flags:
    found = flags.any(axis=0) if k == 1 else flags.all(axis=0) if k == len(flags) else flags.sum(axis=0) >= k
    return np.asarray(found)
