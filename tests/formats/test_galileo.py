"""Small Galileo files, against closed forms."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close

import pysharpe
from pysharpe.formats import converted, reader_of

STATIC = """// a comment; with "quotes"
param x;
toplevel "the plant";
"the plant" or "end" the_plant;  /* over
two lines */ "end" 2of3 "pump (a)" "pump,b"
    c;
"pump (a)" lambda=2*x dorm=0;
"pump,b" lambda = 5e-1 dorm=0.5; c lambda=1/2;
the_plant prob=0.25;
"""
PAIR = "toplevel T;\nT {} A B;\nA lambda=1;\nB lambda=1 {};\n"


def run(text, **overrides):
    return pysharpe.loads(text, name="t.dft").run(overrides)


def unreliability(text, **overrides):
    (record,) = run(text, **overrides).records
    return record.value


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_names_comments_parameters_and_mission_time(line_end):
    text, p = STATIC.replace("\n", line_end), 1 - math.exp(-1)
    expected = close(1 - 0.75 * (1 - 3 * p**2 + 2 * p**3))
    assert unreliability(text, x=0.25, mission_time=2) == expected
    assert unreliability(converted(text, "t.dft").text, x=0.25, mission_time=2) == expected


def test_phases_and_a_basic_event_as_the_top():
    assert unreliability('"A" lambda=1 phases=2 interval=1;\ntoplevel "A";') == close(1 - 2 / math.e)


def test_a_part_that_the_top_does_not_use_is_left_out():
    done = run(PAIR.format("vot2", "") + "U or A B;")
    assert done.records[0].value == close((1 - 1 / math.e) ** 2)
    assert [(warning.line, warning.message) for warning in done.warnings] == [(5, "'U' has no effect on 'T'")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PAIR.format("wsp", "dorm=0"), 1 - 2 / math.e),
        (PAIR.format("wsp", "dorm=0.5"), 1 - 3 / math.e + 2 * math.exp(-1.5)),
        (PAIR.format("csp", ""), (1 - 1 / math.e) ** 2),
        (PAIR.format("pand", ""), (1 - 1 / math.e) ** 2 / 2),
        (PAIR.format("and S", "") + "S seq A B;", 1 - 2 / math.e),
        (PAIR.format("and F", "") + "F fdep A B;", 1 - 1 / math.e),
    ],
)
def test_dynamic_gates(text, expected):
    assert unreliability(text) == close(expected, 1e-9)


def test_only_dorm_decides_how_a_spare_waits():
    cold, unsaid = (converted(PAIR.format("csp", dorm), "t.dft") for dorm in ("dorm=0", ""))
    assert "dormant B 0\n" in cold.text and "spare T A B\n" in cold.text and not cold.warnings
    assert "dormant" not in unsaid.text and "dorm=0" in unsaid.warnings[0].message


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (PAIR.format("por", ""), 2, "'por' is not supported"),
        (PAIR.format("1insp4", ""), 2, "'1insp4' is not supported"),
        (PAIR.format("pdep=0.2", ""), 2, "'pdep=0.2' is not supported"),
        (PAIR.format("2of3", ""), 2, "number of inputs"),
        (PAIR.format("vot2 A", ""), 2, "same input twice"),
        (PAIR.format("or C", ""), 2, "'C' is not defined"),
        (PAIR.format("or T", ""), 2, "cycle T -> T"),
        (PAIR.format("seq", ""), 1, "does not fail"),
        (PAIR.format("or", "dorm=2"), 4, "outside [0, 1]"),
        (PAIR.format("or", "repair=2"), 4, "'repair' is not supported"),
        (PAIR.format("or", "prob=1"), 4, "either"),
        (PAIR.format("or", "dorm=y"), 4, "'param'"),
        (PAIR.format("or", "; A prob=1"), 4, "defined twice"),
        (PAIR.format("or", "")[:-2], 4, "no ';'"),
        (PAIR.format("or", "").replace("=1", "=-1"), 3, "negative"),
    ],
)
def test_errors_name_their_line_and_cause(text, line, cause):
    with pytest.raises(pysharpe.DeckError, match=re.escape(cause)) as caught:
        run(text)
    assert (caught.value.file, caught.value.line) == ("t.dft", line)


@pytest.mark.parametrize("deck", ["* a;\n* toplevel a;\nexpr 1\nend", "echo a;\nmarkov m\ntoplevel b 1\nend\nend\nend"])
def test_a_deck_is_not_taken_for_a_tree(deck):
    assert reader_of(deck) is None


SAMPLES = [STATIC, PAIR.format("wsp", "dorm=0.5") + "F fdep C A; C lambda=2; S seq C B; P pand A C;"]
WORDS = sorted({word for text in SAMPLES for word in re.split(r"([\s;=]+)", text)})


def test_damaged_files_give_only_deck_errors():
    odd = st.text('a1 ",()\\$*/;=-\n', max_size=4)

    @given(st.sampled_from(SAMPLES), st.integers(0, 999), st.sampled_from(WORDS) | odd)
    def check(text, at, new):
        words = re.split(r"([\s;=]+)", text)
        words[at % len(words)] = new
        try:
            run("".join(words), x=1)
        except pysharpe.DeckError as error:
            assert "internal error" not in error.message

    check()
