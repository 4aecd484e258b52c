"""Failure data: which columns of a table hold them, and whether they make sense."""

from __future__ import annotations

import re
from decimal import Decimal, localcontext
from itertools import accumulate, pairwise
from typing import NamedTuple

from pysharpe.errors import Fault, Place, counted, suggestion
from pysharpe.fitting.table import Table, read_table

MAX_FAILURES = 10_000_000  # rounding in the search grows with their number
LEAST_TIME, MOST_TIME = Decimal("1e-100"), Decimal("1e100")  # so that ratios of times are doubles
_EXACT_SUM = 300  # digits, which span that range

_GAP_HEADING = re.compile(r"(?i)(?<![a-z])(gaps?|between|m?tbf|inter.?(failure|arrival))(?![a-z])")
_TIME_HEADING = re.compile(r"(?i)(?<![a-z])(times?|ends?|days?|weeks?|months?|hours?)(?![a-z])")
_COUNT_HEADING = re.compile(r"(?i)(?<![a-z])(counts?|failures|faults|defects|bugs|errors)(?![a-z])")
_CUMULATIVE_HEADING = re.compile(r"(?i)cumul|(?<![a-z])cum(?![a-z])|so far")


class Failures(NamedTuple):
    """Failure times, or with `counts` the ends of intervals of which the first starts at 0. All are exact."""

    file: str
    kind: str
    heading: str  # of the column of times
    times: list[Decimal]
    counts: list[int] | None
    end: Decimal  # of testing

    @property
    def total(self) -> int:
        return len(self.times) if self.counts is None else sum(self.counts)


def read_failures(
    text: str,
    file: str,
    kind: str | None,
    until: Decimal | None = None,
    columns: tuple[str, ...] = (),
    mark: str | None = None,
) -> Failures:
    table = read_table(text, file, mark, 2 if kind == "counts" else 1)
    named = [_named_column(table, name, file) for name in columns]
    if kind is None:
        if not any(_GAP_HEADING.search(table.headings[at]) for at in named or table.numeric):
            raise Fault("say what the numbers are, with --data gaps, --data times or --data counts", Place(file))
        kind = "gaps"
    chosen = named or _columns(table, kind, file)
    times = _times(table, chosen[0], kind)
    counts = _counts(table, chosen[1], bool(named)) if kind == "counts" else None
    if until is not None and until < times[-1]:
        last = "the end of the last interval" if counts else "the last failure"
        raise Fault(f"--until {until} is before {last}, at {times[-1]}", Place(file), hint="it counts from time 0")
    if counts and times[0] == 0:  # a row for the start of testing
        if counts[0]:
            raise _fault(table, 0, chosen[0], "an interval that ends at time 0 cannot have failures")
        times, counts = times[1:], counts[1:]
    if counts is not None and not any(counts):
        raise Fault("there are no failures to fit", Place(file))
    if not (end := until or times[-1]):
        raise Fault("no time has passed: all failures are at time 0", Place(file))
    if counts and end > times[-1]:
        times, counts = [*times, end], [*counts, 0]
    return Failures(file, kind, table.headings[chosen[0]], times, counts, end)


def _named_column(table: Table, name: str, file: str) -> int:
    found = [at for at, heading in enumerate(table.headings) if heading.casefold() == name.strip().casefold()]
    found = found or [at for at in range(len(table.headings)) if name == str(at + 1)]
    if len(found) != 1:
        cause = f"{len(found)} columns are named {name!r}" if found else f"there is no column {name!r}"
        raise Fault(cause, Place(file), hint=suggestion(name, table.headings) or _choices(table))
    return found[0]


def _choices(table: Table) -> str:
    names = [f"{at + 1} ({table.headings[at][:40]!r})" if table.headings[at] else str(at + 1) for at in table.numeric]
    return f"the columns with numbers: {', '.join(names[:20])}"


def _columns(table: Table, kind: str, file: str) -> list[int]:
    """The columns that the headings name, or else those that are left beside one that numbers the rows."""

    def headed(pattern: re.Pattern[str], but: list[int]) -> list[int]:
        return [at for at in table.numeric if pattern.search(table.headings[at]) and at not in but]

    gaps = headed(_GAP_HEADING, [])
    if kind == "counts":
        counts = headed(_COUNT_HEADING, headed(_CUMULATIVE_HEADING, []))
        wanted = [headed(_TIME_HEADING, headed(_COUNT_HEADING, [])), counts]
    else:
        wanted = [gaps if kind == "gaps" else headed(_TIME_HEADING, gaps)]
    if all(len(each) == 1 for each in wanted) and (kind == "counts" or not table.counts_rows(wanted[0][0])):
        return [each[0] for each in wanted]
    left = table.numeric
    # If the data's own column is empty or holds text, the numbers of the rows must not stand in for it.
    stands_in = len(table.headings) > 1 or (table.headings[0] and not wanted[0] and len(table.rows) > 2)
    # Among counts 1, 2, 3 may well be the weeks, so only a heading shows that they number the rows.
    numbering = (len(left) == 3 and left[1] in wanted[0]) if kind == "counts" else (len(left) > 1 or stands_in)
    if numbering and table.counts_rows(left[0]):
        left = left[1:]
    if len(left) == len(wanted):
        return left[::-1] if wanted[-1] == left[:1] else left
    if kind == "counts":
        cause = "--data counts needs two columns, the ends of intervals and the failures in each"
        cause += "; name them with --column, twice" * (len(left) > 2)
    else:
        cause = f"it is not clear which column holds the {kind}; name it with --column"
    raise Fault(cause, Place(file), hint=_choices(table))


def _fault(table: Table, at: int, column: int, cause: str, hint: str = "") -> Fault:
    row = table.rows[at]
    return Fault(f"row {row.line.line}: {cause}", row.place(column), hint=hint)


def _times(table: Table, column: int, kind: str) -> list[Decimal]:
    values = table.values(column)
    for at, value in enumerate(values):
        if value < 0:
            raise _fault(table, at, column, f"the {'gap' if kind == 'gaps' else 'time'} {value} is negative")
        if value and not LEAST_TIME <= value <= MOST_TIME:
            raise _fault(table, at, column, f"a time must be 0, or from {LEAST_TIME:e} to {MOST_TIME:e}")
    if kind == "gaps":
        with localcontext(prec=_EXACT_SUM):
            return list(accumulate(values))
    for at, (before, value) in enumerate(pairwise(values), 1):
        if value < before:
            hint = "for times between failures, give --data gaps" * (kind == "times")
            raise _fault(table, at, column, f"the times go backwards, from {before} to {value}", hint)
        if value == before and kind == "counts":
            raise _fault(table, at, column, f"two intervals end at {value}")
    return values


def _counts(table: Table, column: int, named: bool) -> list[int]:
    if not named and _CUMULATIVE_HEADING.search(table.headings[column]):
        cause = f"the column {table.headings[column][:40]!r} seems to hold running totals"
        raise Fault(cause, Place(table.rows[0].line.file), hint="give the failures in each interval")
    values, total = table.values(column), Decimal(0)
    for at, value in enumerate(values):
        if value < 0 or value != value.to_integral_value():
            raise _fault(table, at, column, f"the count {value} is not a whole number from 0 up")
        if (total := total + value) > MAX_FAILURES:
            raise _fault(table, at, column, f"there are more than the limit of {counted(MAX_FAILURES, 'failure')}")
    return [int(value) for value in values]


def doubt(data: Failures) -> str | None:
    """A sign that running totals were given in place of their steps."""
    telling = 8  # so many values are in order by chance once in 40,320 times
    gaps = [after - before for before, after in pairwise([Decimal(0), *data.times])]
    steps = [Decimal(count) for count in data.counts] if data.counts else gaps
    if data.kind == "times" or len(set(steps)) < telling or any(b < a for a, b in pairwise(filter(None, steps))):
        return None
    if data.counts:
        return "the counts never fall; if they are running totals, give the failures in each interval"
    return "the gaps never fall; if they are failure times, give --data times"
