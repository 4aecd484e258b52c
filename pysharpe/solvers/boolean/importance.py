"""What each event's outcome does to the top, for all events in one pass down a circuit (Dutuit and Rauzy, 2001)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysharpe.solvers.boolean.circuit import Circuit, Decision, Event, Gate, Negation
from pysharpe.solvers.boolean.diagram import CANCELLED, EXACT_BITS, Diagram, fixed_point
from pysharpe.solvers.boolean.threshold import binomial, binomial_slope
from pysharpe.values import Floats, Ints, Tails, Value, totals_by

_FIRST_BITS = 240  # of a first try in long integers, which settles any importance above 1e-48
_GUARD_BITS = 80  # a double's 53, and room for the rounding at every level


class Influence(NamedTuple):
    """A probability given that an event has occurred, and given that it has not. Neither comes from a subtraction.

    `birnbaum` is their difference, accurate relative to its own size.
    """

    occurred: Tails
    absent: Tails
    birnbaum: Value


_SAME = Influence(Tails(1.0, 0.0), Tails(0.0, 1.0), 1.0)


def influences(circuit: Circuit, tails: list[Tails]) -> dict[int, Influence]:
    """That of each event's first copy on the top, given what `Circuit.evaluate` found for one pass."""
    found: dict[int, Influence] = {}
    seen: set[int] = set()
    pending = [(len(circuit.steps) - 1, _SAME)]
    while pending:
        at, outer = pending.pop()
        if at in seen:
            continue
        seen.add(at)
        if isinstance(step := circuit.steps[at], Event):
            found.setdefault(step.event, outer)
            continue
        inner = _on_gate(step, [tails[source] for source in step.inputs])
        pending += reversed([(i, _chained(outer, each)) for i, each in zip(step.inputs, inner, strict=True)])
    return found


def _chained(outer: Influence, inner: Influence) -> Influence:
    yes, no, birnbaum = outer
    occurred, absent = (Tails(p * yes.p + q * no.p, p * yes.q + q * no.q) for p, q in (inner.occurred, inner.absent))
    return Influence(occurred, absent, birnbaum * inner.birnbaum)


def _on_gate(step: Gate, inputs: list[Tails]) -> list[Influence]:
    if isinstance(step, Negation):
        return [Influence(_SAME.absent, _SAME.occurred, -1.0)]
    if isinstance(step, Decision):
        return _on_diagram(step.diagram, *np.array(inputs, float).reshape(-1, 2).T)
    if step.copies == 1:
        return _on_threshold(step.k, inputs)
    helped, alone = (binomial(k, step.copies - 1, inputs[0]) for k in (step.k - 1, step.k))
    return [Influence(helped, alone, binomial_slope(step.k, step.copies, inputs[0]))]


def _on_threshold(k: int, inputs: Sequence[Tails]) -> list[Influence]:
    """From how many have occurred before each input, and how many after it."""
    if 2 * k > len(inputs) + 1:
        dual = _on_threshold(len(inputs) - k + 1, [each.swapped() for each in inputs])
        return [Influence(absent.swapped(), occurred.swapped(), birnbaum) for occurred, absent, birnbaum in dual]
    before, after = _counts_before(k, inputs), _counts_before(k, inputs[::-1])[::-1]
    enough = np.vecdot(before, np.cumsum(after[:, ::-1], axis=1))
    critical = np.vecdot(before[:, :k], after[:, :k][:, ::-1])
    too_few = np.vecdot(before[:, : k - 1], np.cumsum(after[:, : k - 1], axis=1)[:, ::-1])
    rows = zip(enough.tolist(), critical.tolist(), too_few.tolist(), strict=True)
    return [
        Influence(Tails(more + exactly, fewer), Tails(more, exactly + fewer), exactly) for more, exactly, fewer in rows
    ]


def _counts_before(k: int, inputs: Sequence[Tails]) -> Floats:
    """For each input, the chances that 0, 1, ... k - 1, and k or more of those before it have occurred."""
    counts = np.zeros((len(inputs), k + 1))
    counts[0, 0] = 1.0
    for last, row, (p, q) in zip(counts, counts[1:], inputs, strict=False):
        row[:k], row[k] = last[:k] * q, last[k]
        row[1:] += last[:k] * p
    return counts


def _on_diagram(diagram: Diagram, p: Floats, q: Floats) -> list[Influence]:
    """A path from the root either meets a node of an input's level, or passes over that level on one edge."""
    levels, count = diagram.levels, len(diagram.levels)
    true, false = (diagram.chances(p[:, None], q[:, None], outcome)[:, 0] for outcome in (1, 0))
    tested = np.array([each for each, _, _ in levels], int)
    level = np.repeat(np.arange(-1, count), [2, *(last - first for _, first, last in levels)])
    reach = np.zeros(diagram.size)
    reach[diagram.root] = 1.0
    for each, first, last in reversed(levels):
        np.add.at(reach, diagram.high[first:last], reach[first:last] * p[each])
        np.add.at(reach, diagram.low[first:last], reach[first:last] * q[each])
    own, reach, high, low = level[2:], reach[2:], diagram.high[2:], diagram.low[2:]

    def by_level(amounts: Floats) -> Floats:
        return totals_by(own, reach * amounts, count)

    passing = np.zeros((2, count))
    for child, chance in ((high, p), (low, q)):
        long = np.flatnonzero(level[child] + 1 < own)
        flow, ends = reach[long] * chance[tested[own[long]]], child[long]
        passing += _range_sums(level[ends] + 1, own[long], [flow * true[ends], flow * false[ends]], count)
    given = [np.add(passing, [by_level(true[child]), by_level(false[child])]).T.tolist() for child in (high, low)]
    sizes = true[high] + true[low], false[high] + false[low]
    birnbaum = by_level(np.where(sizes[0] <= sizes[1], true[high] - true[low], false[low] - false[high]))
    doubtful = np.flatnonzero(np.abs(birnbaum) < CANCELLED * by_level(np.minimum(*sizes)))
    for bits in (_FIRST_BITS, EXACT_BITS):
        if doubtful.size:
            birnbaum[doubtful] = _exact_birnbaum(diagram, p, q, doubtful.tolist(), bits)
            doubtful = doubtful[np.abs(birnbaum[doubtful]) < 2.0 ** (_GUARD_BITS - _FIRST_BITS)]
    top = Tails(true[diagram.root], false[diagram.root])
    found = [Influence(top, top, 0.0)] * len(p)
    for each, occurred, absent, difference in zip(tested.tolist(), *given, birnbaum.tolist(), strict=True):
        found[each] = Influence(Tails(*occurred), Tails(*absent), difference)
    return found


def _range_sums(starts: Ints, stops: Ints, amounts: list[Floats], size: int) -> Floats:
    """For each position, the total of the ranges that hold it. By a segment tree, as running sums would subtract."""
    totals, positions = np.zeros((len(amounts), size)), np.arange(size)
    while starts.size:
        left, right = (starts & 1).astype(bool), (stops & 1).astype(bool)
        for total, amount in zip(totals, amounts, strict=True):
            blocks = totals_by(starts[left], amount[left], size) + totals_by(stops[right] - 1, amount[right], size)
            total += blocks[positions]
        starts, stops, positions = starts + 1 >> 1, stops >> 1, positions >> 1
        rest = starts < stops
        starts, stops, amounts = starts[rest], stops[rest], [amount[rest] for amount in amounts]
    return totals


def _exact_birnbaum(diagram: Diagram, p: Floats, q: Floats, wanted: list[int], bits: int) -> list[float]:
    """For some levels, in long integers, where the difference between two branches is far below their size."""
    exact, high, low = fixed_point(p, q, bits), diagram.high, diagram.low
    chance, reach = np.zeros((2, diagram.size), object)
    chance[1] = reach[diagram.root] = 1 << bits
    for each, first, last in diagram.levels[: wanted[-1]]:
        without = chance[low[first:last]]
        chance[first:last] = without + ((chance[high[first:last]] - without) * exact[each] >> bits)
    for each, first, last in reversed(diagram.levels[wanted[0] + 1 :]):
        taken = reach[first:last] * exact[each] >> bits
        np.add.at(reach, high[first:last], taken)
        np.add.at(reach, low[first:last], reach[first:last] - taken)
    spans = (slice(*diagram.levels[at][1:]) for at in wanted)
    return [reach[span].dot(chance[high[span]] - chance[low[span]]) / (1 << 2 * bits) for span in spans]
