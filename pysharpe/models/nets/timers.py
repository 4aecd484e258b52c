"""A net's timers: their delays, the rule of one at a time, and the measures that differ from a chain's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pysharpe.distributions.delay import Delay
from pysharpe.errors import Fault
from pysharpe.evaluation.scope import MARKING, Scope
from pysharpe.models.distributions import distribution_of
from pysharpe.models.nets.layout import NetLayout, Transition
from pysharpe.models.nets.rules import NetRules
from pysharpe.solvers.nets.exploration import Reachability
from pysharpe.solvers.nets.timers import TimedNet, Timer
from pysharpe.values import Floats, Ints, Value


class _NoMarking:
    def query(self, kind: str, word: str) -> Value:
        hint = "use a timer for each case, with guards that exclude each other"
        raise Fault("a timer's distribution cannot depend on the marking", hint=hint)

    def __getitem__(self, rows: Ints) -> _NoMarking:
        return self


def _delay(transition: Transition, scope: Scope) -> Delay:
    law = distribution_of(transition.entry, scope.isolated().with_shared({MARKING: _NoMarking()}))
    try:
        return Delay(law)
    except Fault as fault:
        raise (fault if fault.place else transition.entry.fault(fault.message, transition.name)) from None


def _check_one_at_a_time(layout: NetLayout, graph: Reachability) -> None:
    owner = np.full(len(graph.markings), -1)
    for at in layout.timers:
        rows = graph.sources[at]
        if len(shared := rows[owner[rows] >= 0]):
            marking = graph.markings[shared.min(keepdims=True)]
            held = [f"{name}: {n}" for name, place in layout.places.items() if (n := marking.tokens(place)[0])]
            first, second = layout.transitions[owner[shared.min()]], layout.transitions[at]
            cause = f"the timers '{first.name}' and '{second.name}' are both enabled in the marking"
            raise second.entry.fault(f"{cause} ({', '.join(held) or 'no tokens'}); at most one may be", second.name)
        owner[rows] = at


def timed_net(rules: NetRules, graph: Reachability, rates: Sequence[Value], start: Floats, scope: Scope) -> TimedNet:
    layout = rules.layout
    delays = {at: _delay(layout.transitions[at], scope) for at in layout.timers}
    _check_one_at_a_time(layout, graph)
    vanishing = np.zeros(len(graph.markings), bool)
    for transition, rows in zip(layout.transitions, graph.sources, strict=True):
        vanishing[rows] |= transition.immediate
    timers = {}
    for at, delay in delays.items():
        waiting = rules.enabled(at, graph.markings, vanishing)[0]
        timers[at] = Timer(layout.transitions[at].name, delay, delay.finite, delay.never, waiting)
    return TimedNet(graph, rates, vanishing, timers, start, scope.context)


def total_until_absorption(net: TimedNet, name: str, rewards: Floats | None) -> float:
    """Without rewards, the mean time."""
    if not net.dead.any():
        raise Fault(f"'{name}' has no absorbing state, so it has no time to failure", hint="no marking is dead")
    process = net.process
    earned = (~net.dead * (1.0 if rewards is None else rewards))[net.marking]
    if earned[process.graph.classes.recurrent & process.reached].any():
        if rewards is None:
            hint = "srn_cexrinf gives the time that is spent in chosen markings"
            raise Fault(f"'{name}' may never be absorbed, so its mean time to absorption is infinite", hint=hint)
        raise Fault(f"the expected reward is infinite: '{name}' may earn for ever and not be absorbed")
    return float(earned @ process.sojourn.times)
