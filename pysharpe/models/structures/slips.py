"""Blocks and trees whose structure is very likely not what their author meant."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from pysharpe.evaluation.scope import Scope
from pysharpe.solvers.boolean.circuit import Event, Threshold, needed

if TYPE_CHECKING:
    from pysharpe.models.structures.boolean import Plan

_NAMED = 3  # other loose rows, in one warning


def review_loose_rows(plan: Plan, model: str, top_word: str, scope: Scope, acting: Iterable[int] = ()) -> None:
    """A row may stand apart from the top if the deck asks about it, or about a row above it."""
    used = {plan.top, *acting, *(source for step in plan.steps for source in step.inputs)}
    loose = [name for name, at in plan.names.items() if at not in used and name not in plan.causes]
    if loose:
        asked = {part for _, owner, part in scope.context.questions() if owner in (model, "")}
        known = {plan.names[name] for name in asked & plan.names.keys()}
        loose = [] if "" in asked else [name for name in loose if plan.names[name] not in known]
    if loose:
        first, *others = sorted(loose, key=lambda name: isinstance(plan.steps[plan.names[name]], Event))
        top = next(name for name, at in plan.names.items() if at == plan.top)
        listed = ", ".join(f"'{name}'" for name in others[:_NAMED]) + ", ..." * (len(others) > _NAMED)
        scope.context.warn(
            f"'{first}' has no effect{f' (nor has {listed})' if others else ''}: it does not reach '{top}', which as "
            f"{top_word}; connect it or remove it, or put the top last",
            plan.rows[first].row.line.place_of(first),
        )


def review_votes(plan: Plan, scope: Scope) -> None:
    """Several mentions of one repeated event all occur together."""
    for name, at in plan.names.items() if plan.shared else ():
        step, entry = plan.steps[at], plan.rows[name]
        step = plan.steps[step.inputs[0]] if entry.row.keywords[:1] in (("nkofn",), ("nand",)) else step
        if entry.row.form == "transfer" or not isinstance(step, Threshold) or len(set(step.inputs)) > 1:
            continue
        if (count := len(step.inputs) * step.copies) > 1 and _all_shared(plan, step.inputs[0]):
            scope.context.warn(
                f"the {count} inputs of '{name}' are all the same repeated event, so '{name}' is just "
                f"'{entry.words[1]}'; for independent copies, use 'basic' in place of 'repeat'",
                entry.row.line.place(),
            )


def _all_shared(plan: Plan, top: int) -> bool:
    if top in plan.shared or isinstance(plan.steps[top], Event):
        return top in plan.shared
    shared: set[int] = set()
    for at in needed(plan.steps, top):
        if at in plan.shared or (plan.steps[at].inputs and shared.issuperset(plan.steps[at].inputs)):
            shared.add(at)
    return top in shared
