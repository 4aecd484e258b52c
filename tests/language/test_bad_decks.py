"""Bad input gets its line and its cause."""

import os
import random
import re

import pytest
from support import EXAMPLES, error_of

import pysharpe

CHAIN = "markov m\nup down 1\nend\nend\n"


@pytest.mark.parametrize(
    ("deck", "line", "cause"),
    [
        ("bind lambda 1\nexpr lamda", 2, "did you mean 'lambda'"),
        (CHAIN + "expr prob(m, dwon)", 5, "did you mean 'down'"),
        (CHAIN + "expr mean(n)", 5, "no model 'n'"),
        (CHAIN + "expr mean(m; 1)", 5, "takes 0 arguments, not 1"),
        (CHAIN + "expr prob(m)", 5, "needs a state"),
        (CHAIN + "expr sysprob(m)", 5, "no meaning"),
        (CHAIN + "expr tvalue(-1; m)", 5, "negative"),
        (CHAIN + "expr tvalue(m)", 5, "';'"),
        ("markov m\na b 1\nb a 1\nend\nexpr mean(m)", 5, "no absorbing state"),
        ("markov m\na b 1\nb a 1\nend\nexpr tvalue(1; m, a)", 1, "needs initial probabilities"),
        ("markov m\na b 1\nend\nzz 1\nend\nexpr mean(m)", 4, "no state 'zz'"),
        ("markov m\na b 1\nb c -1\nend\nend\nexpr mean(m)", 3, "rate -1 is negative"),
        ("markov m\na b 1\nend\na .5\nb .4\nend\nexpr mean(m)", 4, "sum to 0.9"),
        ("markov m\na b 1\nexpr mean(m)\nbind x 1", 1, "lacks an 'end'"),
        ("bind\na 1\nexpr a", 1, "line 3 reads as a statement"),
        ("markov m\na b\nend", 2, "ends too soon"),
        ("block b\ncomp x prob(1.5)\nend\nexpr sysprob(b)", 2, "outside [0, 1]"),
        ("block b\ncomp x exp(-1)\nend\nexpr mean(b)", 2, "negative"),
        ("block b\ncomp x wiebull(1, 2)\nend\nexpr mean(b)", 2, "did you mean 'weibull'"),
        ("block b\ncomp x exp(1)\nkofn t 4,3,x\nend\nexpr mean(b)", 3, "above n"),
        ("block b\ncomp x exp(1)\nkofn t 1,3,x x\nend\nexpr mean(b)", 3, "2 inputs"),
        ("block b\ncomp x exp(1)\ncomp x exp(2)\nend\nexpr mean(b)", 3, "defined twice"),
        ("block b\ncomp x exp(1)\nend\nexpr sysprob(b)", 4, "changes with time"),
        ("block b\ncomp x exp(0)\nend\nexpr mean(b)", 4, "never finite"),
        ("block b\ncomp x exp(1e-300)\nend\ncdf(b)", 4, "overflow: the variance"),
        ("ftree f\nbasic x exp(1)\nand top\nend\nexpr mean(f)", 3, "no input"),
        ("ftree f\nbasic x exp(1)\nand top x y\nend\nexpr mean(f)", 3, "'y' is not defined"),
        ("func f(x) x\nexpr f(1, 2)", 2, "takes 1 argument, not 2"),
        ("func f(x) f(x)\nexpr f(1)", 1, "endless recursion"),
        ("var x x + 1\nexpr x", 1, "endless recursion"),
        ("poly p(x) p(x)\nblock b\ncomp x p(1)\nend\nexpr mean(b)", 1, "endless recursion"),
        ("block b(n)\ncomp x cdf(b; n + 1)\nend\nexpr mean(b; 1)", 2, "b -> b"),
        ("func f()\nif 0\n1\nend\nend\nexpr f()", 1, "without a value"),
        ("expr 1 +\\\n 1/0", 2, "division by zero"),
        ("expr 1e308 * 10", 1, "overflow"),
        ("expr ^1000", 1, "overflow"),
        ("expr 1e999", 1, "overflow"),
        ("expr sqrt(-1)", 1, "not negative"),
        ("expr ln(0)", 1, "above 0"),
        ("expr (-8)^.5", 1, "fractional power"),
        ("expr (1", 1, "')' is missing"),
        ("expr #(p)", 1, "no marking"),
        ("loop i,1,2,0\nend", 1, "step is zero"),
        ("loop i,1,1e9\nend", 1, "limit of 100,000,000"),
        ("loop i,1,1e5\nloop j,1,1e5\nend\nend", 2, "limit of 100,000,000"),
        ("expr sum(i, 1, 1e300, i)", 1, "limit of 100,000,000"),
        ("while 1\necho x\nend", 1, "never end"),
        ("bind i 0\nbind s 0\nwhile i < 9\nbind s s + 1\nend", 3, "never end"),
        ("if 1\n" * 101 + "end\n" * 101, 101, "limit of 100"),
        ("format 1000", 1, "100 digits"),
        ("bind l 0,5", 1, "decimal comma"),
        ("markov m\na b 0,5\nend", 2, "decimal comma"),
        ("block b\ncomp x exp(0,5)\nend\nexpr mean(b)", 2, "decimal comma"),
        ("\u2022 format 8", 1, "bullet"),
        ("markov m\n\u2022 a b 1\nend", 2, "bullet"),
        ("marcov m", 1, "did you mean 'markov'"),
        ("\nmrgp m", 2, "a net with timers"),
        ("include nowhere.in", 1, "no file"),
        ("else", 1, "no 'if'"),
    ],
)
def test_line_and_cause(deck, line, cause):
    error = error_of(deck)
    assert cause in str(error)
    assert error.line == line


def test_the_whole_report():
    assert str(error_of("bind lambda 1\nmarkov m\n2 1 2*lamda\nend\nend\nexpr tvalue(1; m)")) == (
        "deck.in:3:7: error: 'lamda' has no value\n    3 | 2 1 2*lamda\n      |       ^^^^^\n"
        "  needed by tvalue(...) on line 6\n  did you mean 'lambda'?"
    )


PIECES = [
    "",
    "0",
    "-1",
    "1e300",
    "1e-300",
    ".5",
    "2",
    "end",
    "(",
    ")",
    ",",
    ";",
    "$",
    "$(",
    "\\",
    "\n",
    "*",
    "^",
    "#",
    "é",
]
PIECES += ["\t", "zero", "inf", "loop i,1,2", "reward", "exp(0)", "prob(1)", "gen", "mean", "cdf", "if", "\0", "\x1a"]


def mutated(text, chance):
    for _ in range(chance.randint(1, 3)):
        by_line = chance.random() < 0.3
        parts = text.splitlines(keepends=True) if by_line else re.findall(r"[\w.]+|\s+|.", text)
        at, other = chance.randrange(len(parts)), chance.randrange(len(parts))
        if not by_line and chance.random() < 0.7:  # like for like gets past the parser, to the solvers
            alike = [i for i, part in enumerate(parts) if part[0].isdigit() or part[0] == "."] or [at]
            parts[chance.choice(alike)] = chance.choice(PIECES[1:7])
        else:
            parts[at] = chance.choice([chance.choice(PIECES), parts[other], parts[at] + parts[other], ""])
        text = "".join(parts) or "end"
    return text


@pytest.mark.parametrize(
    "path", [path for path in EXAMPLES if "time t" not in path.read_text("utf-8")], ids=lambda p: p.stem
)
def test_only_deck_errors_escape_from_mutated_examples(path):
    """FUZZ_ROUNDS sets a longer run."""
    text = re.sub(r"(?m)^\*.*\n", "", path.read_text("utf-8"))
    for seed in range(int(os.environ.get("FUZZ_ROUNDS", "25"))):
        deck = mutated(text, random.Random(seed))
        try:
            printed = pysharpe.loads(deck).run(limits=pysharpe.Limits(passes=2000, states=2000)).transcript
        except pysharpe.DeckError as error:
            assert "internal error" not in str(error), f"seed {seed}:\n{deck}"
            printed = error.transcript
        assert not re.search(r"(:  |\s)-?(nan|inf)\s", printed), f"seed {seed}:\n{deck}"
