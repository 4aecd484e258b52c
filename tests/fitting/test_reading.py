"""Failure data as spreadsheets save them."""

from decimal import Decimal

import pytest

from pysharpe.errors import Fault
from pysharpe.fitting.failures import doubt, read_failures
from pysharpe.fitting.table import MAX_ROWS


def read(text, kind="gaps", **options):
    return read_failures(text, "data.csv", kind, **options)


@pytest.mark.parametrize(
    "text",
    [
        "9\n1.5\n1200",
        "9\n1,5\n1200\n",
        '"9"\n"1.5"\n"1,200"\n',
        "Tage\n9,0\n1,5\n1.200,0\n",
        "9\n1,5\n1\u202f200\n",
        "\uff19\n1.5\n1.2E+03\n",
        "9 1.5 1200\n",
        "9, 1.5, 1200\n",
        "sep=;\nNr;Tage\n1;9\n2;1,5\n3;1200\n",
        "Test log; release 2\n\n;;\nNr;Tage;\n1;9;\n;;\n2;1,5;\n3;1200;\n;;\n",
        "Year,2024\nfailure,hours\n1,9\n2,1.5\n3,1200\n",
        ",x\n0,9\n1,1.5\n2,1200\n",
        "# release 2\n#\tx\n1\t9\n# a pause\n2\t1,5\n3\t1200\n",
        "  1     9\n  2   1.5\n  3  1200\n",
        ',,\n,id,x,note\n,A-1,9,"crash; at start,\nagain"\n,A-2,1.5,\n,A-3,1200,hang\n',
        "severity,time,gap\n3,9,9\n1,10.5,1.5\n2,1210.5,1200\n",
    ],
)
def test_forms_of_the_same_gaps(text):
    assert read(text).times == [9, 10.5, 1210.5]


@pytest.mark.parametrize(
    "text",
    [
        "1,4\n2,0\n3,7\n",
        "0;0\n1;4\n2;0\n3;7\n",
        "failures,week\n4,1\n0,2\n7,3\n",
        "n,day,found\n0,1,4\n1,2,0\n2,3,7\n",
        "week,failures,cumulative failures\n1,4,4\n2,0,4\n3,7,11\n",
    ],
)
def test_forms_of_the_same_counts(text):
    data = read(text, "counts", until=Decimal(5))
    assert (data.times, data.counts) == ([1, 2, 3, 5], [4, 0, 7, 0])


@pytest.mark.parametrize(
    ("text", "kind", "line", "cause"),
    [
        ("gap\n\n4\n-2\n", "gaps", 4, "row 4: the gap -2 is negative"),
        ("4\n\u22122\n", "gaps", 2, "negative"),
        ("4\n9\n7\n", "times", 3, "row 3: the times go backwards, from 9 to 7"),
        ("1,2\n1,3\n", "counts", 2, "two intervals end at 1"),
        ("1,2\n2,3.5\n", "counts", 2, "whole number"),
        ("0,2\n2,3\n", "counts", 1, "time 0"),
        ("1,2\n2,1e30\n", "counts", 2, "limit"),
        ("4\n1e200\n", "gaps", 2, "a time must be"),
        ("4\nnan\n5\n", "gaps", 2, "'nan' is not a number"),
        ("4x\n3\n5\n", "gaps", 1, "not a number"),
        ("gap\nabout 4\n3\n5\n", "gaps", 2, "not a number"),
        ("gap\n#N/A\n3\n5\n", "gaps", 2, "not a number"),
        ("n,gap\n1,\n2,3\n3,5\n", "gaps", 2, "missing"),
        ("id,gap\nA,4\nB,3\nTotal,7\n", "gaps", 4, "summary"),
        ("1.5\n2,5\n3.5\n", "gaps", 2, "not a number"),
        ("1,5\n2,25\n", "gaps", 1, "one number or two"),
        ("12\n1,234\n", "gaps", 2, "may be 1234 or 1.234"),
        ("12\n1.234\n", "gaps", 2, "may be 1.234 or 1234"),
        ("n,gap\n1,4\n2,1,5\n", "gaps", 3, "more cells"),
        ('gap,note\n4,"a\n5,b\n6,c\n', "gaps", 2, "never closed"),
        ("a;b\n4;7\n3;2\n", "gaps", 0, "--column"),
        ("n,gap\n1,\n2,\n3,\n", "gaps", 0, "--column"),
        ("n,gap\n1,4 days\n2,5 days\n3,1 day\n", "gaps", 0, "--column"),
        ("number\n1\n2\n3\n", "gaps", 0, "--column"),
        ("4\n3\n", None, 0, "--data"),
        ("4\n3\n", "counts", 0, "two columns"),
        ("week,cumulative\n1,4\n2,9\n", "counts", 0, "running totals"),
        ("n,failures,sum so far\n1,4,4\n2,5,9\n", "counts", 0, "--column"),
        ("1,4,2\n2,5,9\n", "counts", 0, "--column"),
        ("1,0\n2,0\n", "counts", 0, "no failures"),
        ("0\n0\n", "gaps", 0, "no time"),
        ("", "gaps", 0, "no column"),
        ("date\n2024-01-02\n2024-02-03\n", "times", 0, "no column"),
        pytest.param("1\n" * (MAX_ROWS + 1), "gaps", 0, "limit", id="too long"),
    ],
)
def test_refusals(text, kind, line, cause):
    with pytest.raises(Fault) as caught:
        read(text, kind)
    assert cause in caught.value.message
    assert caught.value.place.line == line


def test_options_settle_what_is_in_doubt():
    assert read("1,5\n2,25\n", mark=",").times == [1.5, 3.75]
    assert read("1,5\n2,25\n", mark=".").times == [5, 30]
    assert read("12\n1.234\n", mark=",").times == [12, 1246]
    assert read("a;b\n4;7\n3;2\n", columns=("B",)).times == [7, 9]
    assert read("a;b\n4;7\n3;9\n", "counts", columns=("2", "1")).counts == [4, 3]


def test_the_end_of_testing_is_compared_exactly():
    assert read("0.1\n0.2\n", until=Decimal("0.3")).end == Decimal("0.3")
    with pytest.raises(Fault, match="before the last failure"):
        read("0.1\n0.2\n", until=Decimal("0.29"))


def test_times_given_as_gaps_are_doubted():
    assert "--data times" in doubt(read("2 5 9 14 22 31 47 80"))
    assert doubt(read("2 5 9 14 22 31 80 47")) is None
