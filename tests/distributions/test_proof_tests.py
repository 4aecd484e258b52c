"""The distribution `tested`."""

import math

import pytest
from support import ask, close, error_of, values

UNIT = "block b\ncomp a tested({})\nend\n"


@pytest.mark.parametrize(
    ("arguments", "t", "age"),
    [
        ("2, 0.1", "0.05", 0.05),
        ("2, 0.1", "0.3", 0),
        ("2, 0.1", "0.1*3", 0),
        ("2, 0.1", "0.7", 0),
        ("2, 0.3", "0.1*3", 0),
        ("2, 0.1*3", "0.3", 0),
        ("2, 0.1", "0.3-1e-13", 0.1),
        ("2, 0.1", "0.3001", 1e-4),
        ("2, 1, 5", "4.5", 4.5),
        ("2, 1, 5", "7.25", 0.25),
        ("2, 1, 0", "0", 0),
        ("2, 1, 0", "1.5", 0.5),
        ("2, 100", "199", 99),
    ],
)
def test_both_tails_go_by_the_time_since_the_last_test(arguments, t, age):
    found = ask(UNIT.format(arguments), f"tvalue({t}; b)", f"1-tvalue({t}; b)")
    assert found == close([-math.expm1(-2 * age), math.exp(-2 * age)])


def test_every_test_in_a_loop_has_mended_the_unit():
    assert values(UNIT.format("2, 0.1") + "loop t,0,30,0.1\nexpr tvalue(t; b)\nend\nend") == [0] * 301


@pytest.mark.parametrize(
    "deck",
    [
        *(UNIT.format("1, 2") + f"expr {asked}(b)" for asked in ("mean", "variance", "pinf", "sysprob")),
        UNIT.format("1, 2") + "expr mission(0.5; b)",
        UNIT.format("1, 2") + "cdf(b)",
        *(UNIT.format(bad) + "expr tvalue(1; b)" for bad in ("1, 0", "1, 1, -1", "-1, 1", "1", "1, 1, 1, 1")),
        "semimark m\na b tested(1, 2)\nend\na 1\nend\nexpr tvalue(3; m)",
        "graph g\na b\nend\ndist a tested(1, 2)\ndist b exp(1)\nend\nexpr tvalue(3; g)",
    ],
)
def test_what_has_no_meaning_is_refused(deck):
    assert "internal" not in str(error_of(deck + "\nend"))
