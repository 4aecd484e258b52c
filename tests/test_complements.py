"""A complement that is known keeps its digits, through every measure and every left-over probability."""

import numpy as np
import pytest
from support import ask, close, values

from pysharpe.values import Tails, remainder


def typed(*chances):
    return [Tails(p, 1 - p) for p in chances]


@pytest.mark.parametrize("chances", [(0.1, 0.2, 0.7), (0.7, 0.2, 0.1), (1.0,), (1 / 3,) * 3, (1 / 4999,) * 4999])
def test_rounding_leaves_no_remainder(chances):
    assert remainder(typed(*chances)) == 0


def test_a_remainder_keeps_the_digits_that_are_known():
    assert remainder([]) == 1
    assert remainder(typed(0.25, 0.5)) == 0.25
    assert remainder(typed(0.75, 0.5)) == -0.25
    assert remainder([Tails(1.0, 1e-30)]) == 1e-30
    assert remainder([Tails(1e-30, 1.0), Tails(1.0, 3e-30)]) == close(2e-30)
    assert remainder([Tails(1e-30, 1.0), Tails(1.0, 1e-30)]) == 0


def test_each_pass_of_a_loop_has_its_own_remainder():
    first = Tails(np.array([1.0, 0.1, 0.0]), np.array([1e-30, 0.9, 1.0]))
    second = Tails(np.array([0.0, 0.9, 1.0]), np.array([1.0, 1 - 0.9, 1e-40]))
    assert list(remainder([first, second, Tails(0.0, 1.0)])) == [1e-30, 0, 1e-40]


UNIT = "block u\ncomp a exp(1e-30)\nend\nvar works 1 - tvalue(1; u)\n"


@pytest.mark.parametrize(
    ("definitions", "expression"),
    [
        ("func f(r) 1 - r", "f(works)"),
        ("func f(r) 1 - r", "f(1 - 1e-30)"),
        ("poly d(r) oneshot(r)\nblock b\ncomp c d(works)\nend", "sysprob(b)"),
        ("block b(r)\ncomp c oneshot(r)\nend", "sysprob(b; works)"),
        ("block b(r)\ncomp c prob(1 - r)\nend", "sysprob(b; 1) + sysprob(b; 1 - 2e-30) - sysprob(b; works)"),
    ],
)
def test_an_argument_keeps_its_complement(definitions, expression):
    assert ask(UNIT + definitions, expression) == close([1e-30])


def test_an_argument_keeps_its_complement_in_an_array_loop():
    deck = "block b(r)\ncomp c oneshot(r)\nend\nfunc f(r)\nif r > 0.5\n1 - r\nelse\n7\nend\nend\n"
    found = values(
        f"{UNIT}{deck}loop t,0,5\nexpr sysprob(b; 1 - tvalue(t; u)), f(1 - (t == 0) * 0.75 - 0), f(1 - t * 1e-30)\nend"
    )
    assert found[::3] == found[2::3] == close([t * 1e-30 for t in range(6)])
    assert found[1::3] == [7, 0, 0, 0, 0, 0]
