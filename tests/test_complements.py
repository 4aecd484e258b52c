"""A complement that is known keeps its digits, through every measure and every left-over probability."""

import numpy as np
import pytest
from support import close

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
