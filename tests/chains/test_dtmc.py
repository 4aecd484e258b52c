from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ask, close, error_of


@given(
    st.lists(st.lists(st.integers(1, 9), min_size=4, max_size=4), min_size=3, max_size=3),
    st.integers(0, 40),
    st.booleans(),
)
def test_against_exact_matrix_powers(weights, n, loops):
    rows = [[Fraction(w, sum(row)) for w in row] for row in weights] + [[0, 0, 0, 1]]
    edges = "".join(f"{i} {j} {rows[i][j]}\n" for i in range(3) for j in range(4) if loops or i != j)
    deck = f"dtmc m\n{edges}reward\n1 3\nend\n0 1\nend"
    steps = [np.array([1, 0, 0, 0], object)]
    for _ in range(n):
        steps.append(steps[-1] @ np.array(rows, object))
    spent = np.linalg.inv(np.eye(3) - np.array(rows, float)[:3, :3])
    means = spent.sum(axis=1)
    found = ask(deck, f"tvalue({n}; m)", f"exrt({n}; m)", f"cexrt({n}; m)", "mean(m)", "variance(m)", "cexrinf(m)")
    variance = ((2 * spent - np.eye(3)) @ means - means**2)[0]
    assert found == close(
        [steps[-1][3], 3 * steps[-1][1], 3 * sum(s[1] for s in steps[:-1]), means[0], variance, 3 * spent[0, 1]]
    )


def test_a_geometric_life():
    deck = "dtmc m\na b 2^-30\nend\nend"
    p = 2.0**-30
    found = ask(deck, "1 - tvalue(2^35; m)", "pdf(1; m)", "hazard(1000; m)", "mission(.5; m)", "variance(m)")
    assert found == close([np.exp(2**35 * np.log1p(-p)), p, p, np.ceil(np.log(0.5) / np.log1p(-p)), (1 - p) / p**2])


def test_a_fixed_number_of_steps_has_no_variance():
    assert ask("dtmc m\na b 1\nb c 1\nc d 1\nend\nend", "mean(m)", "variance(m)", "tvalue(2; m)", "tvalue(3; m)") == [
        3,
        0,
        0,
        1,
    ]


@pytest.mark.parametrize("size", [3, 1000])
def test_a_ring_never_settles(size):
    deck = f"dtmc m\nloop i,1,{size - 1}\n$(i-1) $(i) 1\nend\n{size - 1} 0 1\nend\n0 1\nend"
    assert ask(deck, f"tvalue({7 * size + 1}; m, 1)", f"tvalue({7 * size}; m, 1)", "prob(m, 1)") == close(
        [1, 0, 1 / size]
    )


@pytest.mark.parametrize(
    ("rows", "measure", "cause"),
    [
        ("a b .7\na c .4", "mean(m)", "sum to 1.1"),
        ("a b .5\na a .4", "mean(m)", "sum to 0.9"),
        ("a b .5", "tvalue(1.5; m)", "1.5 is not a whole number"),
    ],
)
def test_faults(rows, measure, cause):
    assert cause in error_of(f"dtmc m\n{rows}\nend\na 1\nend\nexpr {measure}").message
