"""Random dynamic fault trees, and their unreliability from every state, with nothing split off or merged."""

import itertools
import random
from typing import NamedTuple

import numpy as np


class Tree(NamedTuple):
    events: dict  # name: (rate, dormancy factor)
    gates: dict  # name: (kind or k, inputs), the top last
    constraints: list  # (fdep or seq, inputs)

    def deck(self):
        rows = [f"repeat {name} exp({rate})" for name, (rate, _) in self.events.items()]
        rows += [f"dormant {name} {factor}" for name, (_, factor) in self.events.items() if factor != 1]
        for name, (kind, inputs) in self.gates.items():
            start = f"kofn {name} {kind}, {len(inputs)}," if isinstance(kind, int) else f"{kind} {name}"
            rows.append(f"{start} {' '.join(inputs)}")
        rows += [f"{kind} c{i} {' '.join(inputs)}" for i, (kind, inputs) in enumerate(self.constraints)]
        return "\n".join(["ftree t", *rows, "end"])


def random_tree(seed):
    draw, events, gates, spares = random.Random(seed), {}, {}, []

    def event():
        events[name := f"e{len(events)}"] = draw.choice([0.5, 0.5, 0.5, 1, 1.3, 0]), draw.choice([0, 0.3, 1])
        return name

    def gate(kind, inputs):
        gates[name := f"g{len(gates)}"] = draw.randint(1, len(inputs)) if kind == "kofn" else kind, inputs
        return name

    def unit():
        if len(events) > 4 or draw.random() < 0.65:
            return event()
        kind = draw.choice(["and", "or", "pand", "spare"])
        return spare() if kind == "spare" else gate(kind, [unit(), event()])

    def spare():
        primary = unit()
        if not spares or (len(events) < 6 and draw.random() < 0.4):
            spares.append(unit())
        return gate("spare", [primary, *draw.sample(spares, draw.randint(1, min(2, len(spares))))])

    pool = [spare() for _ in range(draw.choice([0, 1, 2, 2, 3])) if len(events) < 6]
    pool += [event() for _ in range(max(1, draw.randint(4, 7) - len(events)))]
    unused, kinds = list(pool), ["and", "or", "or", "pand", "kofn"]
    for _ in range(draw.randint(0, 3)):
        inputs = draw.sample(pool, min(len(pool), draw.randint(2, 3)))
        pool.append(gate(draw.choice(kinds), inputs))
        unused = [name for name in unused if name not in inputs] + pool[-1:]
    gate(draw.choice(kinds), draw.sample(unused, len(unused)))
    constraints = [
        ("fdep", [draw.choice([*events, *gates]), *draw.sample(list(events), draw.randint(1, 2))])
        for _ in range(draw.choice([0, 0, 1, 2, 3]))
    ]
    if draw.random() < 0.3:
        names = list(events) if constraints else [*events, *gates]
        constraints.append(("seq", draw.sample(names, draw.randint(2, 3))))
    return Tree(events, gates, constraints)


def unreliability(tree, t, top=None):
    """A state is the failed nodes, the priority gates that are out of order, the units in use and the active ones."""
    events, gates, constraints = tree
    top = top or list(gates)[-1]
    spares = {name: inputs for name, (kind, inputs) in gates.items() if kind == "spare"}
    orders = [pair for kind, inputs in constraints if kind == "seq" for pair in itertools.pairwise(inputs)]
    forced = [(inputs[0], name) for kind, inputs in constraints if kind == "fdep" for name in inputs[1:]]

    def below(name):
        inputs = gates[name][1] if name in gates and name not in spares else []
        return {name}.union(*map(below, inputs))

    owner = {name: unit for inputs in spares.values() for unit in inputs for name in below(unit)}

    def activated(active, uses):
        more = active | {unit for gate, unit in uses.items() if unit and (gate not in owner or owner[gate] in active)}
        return active if more == active else activated(more, uses)

    def after(state, event):
        failed, safe, uses = {*state[0], event}, set(state[1]), dict(state[2])
        for name, (kind, inputs) in gates.items():
            down = [each in failed for each in inputs]
            if kind == "spare" and uses[name] in failed:
                later = inputs[inputs.index(uses[name]) + 1 :]
                uses[name] = next((each for each in later if each not in failed and each not in uses.values()), None)
            if kind == "pand" and down != sorted(down, reverse=True):
                safe.add(name)
            k = {"or": 1, "and": len(down), "pand": len(down)}.get(kind, kind)
            if uses[name] is None if kind == "spare" else sum(down) >= k and name not in safe:
                failed.add(name)
        if any(
            later in failed and earlier not in (state[0] if later == event else failed) for earlier, later in orders
        ):
            return None
        return frozenset(failed), frozenset(safe), tuple(uses.items()), activated(state[3], uses)

    def settled(state):
        due = (after(state, name) for trigger, name in forced if trigger in state[0] and name not in state[0])
        return settled(following) if (following := next(filter(None, due), None)) else state

    uses = {name: inputs[0] for name, inputs in spares.items()}
    states = [(frozenset(), frozenset(), tuple(uses.items()), activated(frozenset(), uses))]
    numbers, edges = {states[0]: 0}, []
    for source, state in enumerate(states):
        for name, (rate, factor) in events.items():
            if top not in state[0] and name not in state[0] and (following := after(state, name)):
                if (following := settled(following)) not in numbers:
                    numbers[following] = len(states)
                    states.append(following)
                waiting = name in owner and owner[name] not in state[3]
                edges.append((source, numbers[following], rate * factor if waiting else rate))
    source, target, rate = (np.array([edge[i] for edge in edges] + [0]) for i in range(3))
    speed, size = 1 + sum(rate for rate, _ in events.values()), len(states)
    vector, weight, total = np.eye(1, size)[0], np.exp(-speed * t), np.zeros(size)
    for jumps in range(1, 120):  # uniformization
        total += weight * vector
        flow = vector[source] * rate / speed
        vector = vector + np.bincount(target, flow, size) - np.bincount(source, flow, size)
        weight *= speed * t / jumps
    return sum(chance for state, chance in zip(states, total, strict=True) if top in state[0])
