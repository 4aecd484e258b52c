"""The statements `importance` and `rankcuts`."""

from __future__ import annotations

from pysharpe import events
from pysharpe.errors import Fault
from pysharpe.evaluation.expressions import consult, value, whole_number
from pysharpe.evaluation.scope import Scope
from pysharpe.syntax import tree

USUAL_SETS = 20
MAX_SETS = 100_000  # they are held at once


def ranked(statement: tree.Show, scope: Scope) -> events.Importance | events.RankedSets:
    measure = statement.measure
    assert measure.time is not None
    time = value(tree.Expression(measure.time, statement.line), scope)
    if measure.name == "importance":
        return consult(measure, scope, "show_importance", time)._replace(label=statement.label)
    count = USUAL_SETS
    if statement.size and (count := whole_number(statement.size, scope, "the number of sets", 1)) > MAX_SETS:
        raise Fault(f"rankcuts lists at most {MAX_SETS:,} sets", statement.size.place())
    return consult(measure, scope, "show_rankcuts", time).first(count, statement.label)
