"""A refusal points to its cure, and a suggestion never changes the meaning."""

import pytest
from support import ask, close, command, error_of

import pysharpe

BLOCK = "block b\ncomp a exp(1)\nend\n"
COMMENT = "starts with '*'"


@pytest.mark.parametrize(
    ("deck", "line", "cure"),
    [
        ("# note", 1, COMMENT),
        ("// note", 1, COMMENT),
        ("bind x 1 # note", 1, COMMENT),
        ("bind x 1 // note", 1, COMMENT),
        ("bind x 1 ; note", 1, COMMENT),
        ("bind x 1 * a note", 1, COMMENT),
        ("bind x 1 * note", 1, COMMENT),
        ("bind\n# note\nend", 2, COMMENT),
        ("markov m\n# note\nend", 2, COMMENT),
        ("markov m\na b 1 /* note */\nend", 2, COMMENT),
        ("markov m\na b 1\nend # note", 3, COMMENT),
        ("block b\n% note\nend", 2, COMMENT),
        ("block b\ncomp a exp(1)\nseries s a a * both\nend\nexpr mean(b)", 3, COMMENT),
        ("expr 2lambda", 1, "2*lambda"),
        ("markov m\na b 2lambda\nend", 2, "2*lambda"),
        ("expr R**2", 1, "R^2"),
        (BLOCK + "expr tvalue(b; 1)", 4, "time comes first, and then a ';', as in tvalue(t; b)"),
        (BLOCK + "expr tvalue(b, 1)", 4, "time comes first"),
        (BLOCK + "mean(b)", 4, "expr mean(b)"),
        (BLOCK + "1-tvalue(1; b)", 4, "expr 1-tvalue(1; b)"),
        (BLOCK + "expr cdf(b)", 4, "'cdf' is a statement"),
        ("bind\nx 1\nmarkov m\na b x\nend", 1, "this 'bind' lacks an 'end'"),
        ("bind\nx 1\n" + BLOCK, 1, "line 3 reads as a statement"),
        ("bind\nx 1\ngspn n\np 1\nend\nt ind 1\nend", 6, "list on line 1 lack an 'end' before line 3"),
        ("gspn n\np 1\nend\nt ind 1\nend\np t 1\nend\nend\nend", 6, "section of immediate transitions"),
        ("markov m\na b 1\nb a 1\nend\nreward\na 1\nend", 5, "stands before the 'end'"),
        ("markov m\na b 1\nend\na 1\nend\nreward default 1\nend", 6, "stands before the 'end'"),
        ("markov m\na b 1\nb a 1\nend\nexpr mean(m)", 5, "for an MTTF, remove the edges"),
        ("block b\ncomp a exp(1)\nparalel t a a\nend", 3, "did you mean 'parallel'"),
        ("dtmc d\na b .5\nend\nend\nsemimark s\na b cdf(d)\na c exp(1)\nend\nend\nexpr prob(s, b)", 7, "dtmc's number"),
    ],
)
def test_the_cure_is_named(deck, line, cure):
    error = error_of(deck)
    assert (error.line, cure in str(error)) == (line, True), str(error)


@pytest.mark.parametrize(
    "deck",
    [
        *(f"ftree f\nbasic a exp(1)\n{gate} t a a\nend" for gate in ("xor", "xnor", "nxor", "por")),
        "expr sinh(1)",
        "expr log10(1)",
        "block b\ncomp a normal(1, 2)\nend\nexpr mean(b)",
    ],
)
def test_no_suggestion_changes_the_meaning(deck):
    assert "did you mean" not in str(error_of(deck))


@pytest.mark.parametrize(
    ("poly", "law"),
    [
        ("gen(x) exp(2*x)", "gen(2)"),
        ("cdf(x) exp(2*x)", "cdf(2)"),
        ("tgen exp(4)", "tgen"),
        ("gen(x) gen 1,0,0, -1,0,-2*x", "gen(2)"),
        ("cdf(x) cdf(u; 2*x)", "cdf(2)"),
    ],
)
def test_a_poly_hides_a_form_of_distribution(poly, law):
    deck = f"block u(l)\ncomp a exp(l)\nend\npoly {poly}\nblock b\ncomp a {law}\nend"
    assert ask(deck, "mean(b)") == close([0.25])


def test_a_dtmc_row_may_be_off_by_rounding():
    deck = "dtmc d\na a .333333\na b .333333\na c {}\nend\na 1\nend"
    assert ask(deck.format(".333333"), "tvalue(1; d)") == close([2 / 3])
    assert "must sum to 1" in error_of(deck.format(".33333") + "\nexpr mean(d)").message


def test_a_model_in_a_loop_is_drawn():
    deck = b"loop n,2,3\nmarkov m$n\nloop i,1,n\n$i $(i-1) 1\nend\nend\nend\nend\nend"
    done = command("draw", "-", "--model", "m3", stdin=deck)
    assert (done.returncode, done.stdout.count(b"->")) == (0, 3)


def test_an_include_is_found_in_another_case(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "Rates.INC").write_text("bind x 2")
    deck = "include LIB\\rates.inc\nexpr x\nend"
    assert pysharpe.loads(deck, name=str(tmp_path / "deck.in")).run().records[0].value == 2
    (tmp_path / "lib" / "RATES.inc").write_text("bind x 3")
    if len(list((tmp_path / "lib").iterdir())) > 1:  # the file system tells them apart
        with pytest.raises(pysharpe.DeckError, match="differ only in case"):
            pysharpe.loads(deck, name=str(tmp_path / "deck.in"))
