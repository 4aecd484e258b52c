"""What the kinds of chain share: named states, rewards and initial probabilities."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysharpe.distributions.named import SUM_TOLERANCE
from pysharpe.errors import Fault
from pysharpe.evaluation.memo import Memo
from pysharpe.evaluation.scope import Scope
from pysharpe.models import slips
from pysharpe.models.base import parts
from pysharpe.models.lifetime import Lifetime
from pysharpe.models.rows import Entry, entries, values_with_complements
from pysharpe.sketch import Sketch, SketchEdge, SketchNode
from pysharpe.solvers.chains.matrices import Matrix, unit
from pysharpe.solvers.chains.stack import check_size
from pysharpe.syntax import tree
from pysharpe.values import (
    Answer,
    Floats,
    Ints,
    NeedsScalar,
    Tails,
    anywhere,
    complement,
    knows_complement,
    plain,
    varies,
)

_ZERO = Tails(0.0, 1.0)


class Layout(NamedTuple):
    states: dict[str, int]
    edges: list[Entry]
    source: Ints
    target: Ints
    self_loops: list[Entry]
    exp_rates: list[int]  # the edges whose rate is written as exp(...)


class StateModel(Lifetime):
    stacks = False  # whether rates, rewards and initial probabilities may be arrays, with a row for each case

    def __init__(self, name: str, definition: tree.ModelDefinition) -> None:
        super().__init__(name, definition)
        self._layouts = Memo(self._layout, lambda layout: 30 * len(layout.edges))
        self._rewards = Memo(self._known_rewards, lambda rewards: 2 * np.size(plain(rewards)))
        self._starts = Memo(self._given_start, lambda start: 0 if start is None else start.size)

    def layout(self, scope: Scope) -> Layout:
        return self._layouts.get(scope)

    def state(self, scope: Scope, word: str) -> int:
        return self.find(self.layout(scope).states, word, "state")

    def _layout(self, scope: Scope) -> Layout:
        edges = entries(self.section("edges"), scope)
        if not edges:
            raise self.fault(f"'{self.name}' has no edges")
        states: dict[str, int] = {}
        ends = np.array([states.setdefault(word, len(states)) for entry in edges for word in entry.words])
        if len(states) > (limit := scope.context.limits.states):
            cause = f"'{self.name}' has {len(states):,} states; the limit is {limit:,}"
            raise self.fault(cause, "--max-states raises the limit")
        source, target = ends[::2].copy(), ends[1::2].copy()
        slips.review_states(edges, {entry.words[0] for entry in edges}, {entry.words[1] for entry in edges}, scope)
        exp_rates = [at for at, entry in enumerate(edges) if entry.row.values and slips.is_exp_call(entry)]
        return Layout(states, edges, source, target, [edges[at] for at in np.flatnonzero(source == target)], exp_rates)

    def _by_state(
        self, scope: Scope, section: str, default: Tails, values: Callable[[list[Entry]], list[Tails]]
    ) -> Floats:
        """A row with each state's value, and a row with its complement."""
        states = self.layout(scope).states
        rows = entries(self.section(section), scope)
        given: dict[int, Tails] = {}
        for entry, value in zip(rows, values(rows), strict=True):
            state = self.find(states, entry.words[0], "state", entry.row)
            if state in given and anywhere(given[state].p != value.p):
                cause = f"the state '{entry.words[0]}' is listed twice; the last value counts"
                scope.context.warn(cause, entry.row.line.place())
            given[state] = value
        if any(map(varies, (default, *given.values()))):
            self.check_stack(scope)
            columns = [tail for state in range(len(states)) for tail in given.get(state, default)]
            return np.reshape(np.broadcast_arrays(*columns), (len(states), 2, -1)).transpose(1, 2, 0)
        table = np.repeat(np.array(default)[:, None], len(states), axis=1)
        table[:, list(given)] = [value.p for value in given.values()], [value.q for value in given.values()]
        return table

    def check_stack(self, scope: Scope) -> None:
        """A time-dependent rate above follows this model through its times one by one."""
        if not self.stacks or scope.context.trace is not None:
            raise NeedsScalar
        check_size(1, len(self.layout(scope).states))

    def rewards(self, scope: Scope) -> Floats:
        """One for each state."""
        if (rewards := self.reward_rows(scope)).ndim > 1:
            raise NeedsScalar
        return rewards

    def reward_rows(self, scope: Scope) -> Floats:
        """The same, or a row of them for each case."""
        return np.asarray(plain(self._rewards.get(scope)))

    def rewards_with_complements(self, scope: Scope) -> Answer:
        """The rewards, as `Tails` if some complement is known better than as 1 - reward."""
        return self._rewards.get(scope)

    def _known_rewards(self, scope: Scope) -> Answer:
        rewards = Tails(*self.reward_rates(scope))
        return rewards if knows_complement(rewards) else rewards.p

    def reward_rates(self, scope: Scope) -> Floats:
        """A row of rewards, and a row of their complements."""
        heading = entries(self.section("default_reward"), scope)
        if not heading:
            scope.context.warn(f"'{self.name}' has no reward section, so every reward is 0")
        default = values_with_complements(heading, scope)[0] if heading and heading[0].row.values else _ZERO
        return self._by_state(scope, "rewards", default, lambda rows: values_with_complements(rows, scope))

    def start(self, scope: Scope, rates: Matrix) -> Floats:
        """The initial probabilities. Only their users call this, since SHARPE's GUI writes all zeros for others."""
        if (given := self._starts.get(scope)) is not None:
            return given
        layout = self.layout(scope)
        size = len(layout.states)
        sources = np.flatnonzero(np.bincount(layout.target[layout.source != layout.target], minlength=size) == 0)
        if len(sources) == 0:  # a zero rate is no edge
            sources = np.flatnonzero((np.ones(size) @ rates == 0) & (rates @ np.ones(size) > 0))
        if len(sources) != 1:
            names = list(layout.states)
            cause = f"'{self.name}' needs initial probabilities, since " + (
                f"'{names[sources[0]]}' and '{names[sources[1]]}' both lack incoming edges"
                if len(sources)
                else "every state has an incoming edge"
            )
            raise self.fault(cause, "after the edges' 'end', give lines 'state probability' and another 'end'")
        return unit(size, sources)

    def _given_start(self, scope: Scope) -> Floats | None:
        if not (section := self.section("initial")):
            return None
        start = self._by_state(scope, "initial", _ZERO, lambda rows: [entry.chances(scope) for entry in rows])[0]
        totals = start.sum(axis=-1, keepdims=True)
        if abs((total := totals.flat[np.abs(totals - 1).argmax()]) - 1) > SUM_TOLERANCE * (1 + 1e-9):
            raise Fault(
                f"the initial probabilities of '{self.name}' sum to {total:.10g}, not 1", section[0].line.place()
            )
        return start / totals

    def failure_states(self, scope: Scope) -> Ints:
        """The states that the `fastmttf` section marks `readf`."""
        states = self.layout(scope).states
        marks = [
            (self.find(states, e.words[0], "state", e.row), e.row.keywords)
            for e in entries(self.section("fastmttf"), scope)
        ]
        if not (failed := {state for state, keywords in marks if "readf" in keywords}):
            raise Fault(f"'{self.name}' has no 'fastmttf' section that marks a state 'readf'")
        return np.array(sorted(failed))

    @parts("state")
    def measure_sreward(self, scope: Scope, state: str) -> Answer:
        rewards, at = self._rewards.get(scope), self.state(scope, state)
        return Tails(np.take(plain(rewards), at, -1), np.take(complement(rewards), at, -1))

    def sketch(self, scope: Scope) -> Sketch:
        layout = self.layout(scope)
        left = {entry.words[0] for entry in layout.edges if entry.words[0] != entry.words[1]}
        notes = {state: [state] for state in layout.states}
        for section, caption in (("rewards", "reward"), ("initial", "start")):
            for entry in entries(self.section(section), scope):
                self.find(layout.states, entry.words[0], "state", entry.row)
                notes[entry.words[0]] += (
                    [f"{caption} {entry.text()}"] if (caption, entry.text()) != ("start", "0") else []
                )
        nodes = [
            SketchNode(state, "\n".join(lines), "state" if state in left else "final") for state, lines in notes.items()
        ]
        default = [text for entry in entries(self.section("default_reward"), scope) for text in entry.texts()]
        edges = [SketchEdge(entry.words[0], entry.words[1], entry.text()) for entry in layout.edges]
        return Sketch(", default reward ".join([self.name, *default]), nodes, edges)
