"""The stage solves of larger chains with time-dependent rates, and their loops of rows."""

import math

import numpy as np
import pytest
from support import ask, close, error_of

from pysharpe.solvers.chains import implicit_euler
from pysharpe.solvers.chains.gth import fundamental
from pysharpe.solvers.chains.matrices import rate_matrix


def edges(shape, size):
    states = np.arange(size)
    forward = [(states[:-1], states[1:]), (states[:3], states[:3])]
    parts = {
        "line": [*forward, (states[1:], states[:-1])],
        "acyclic": [*forward, (states[:-5], states[5:])],
        "hub": [*forward, (states, 0 * states), (states[7:], states[:-7])],
    }[shape]
    return (np.random.default_rng(0).permutation(size)[np.concatenate(ends)] for ends in zip(*parts, strict=True))


@pytest.mark.parametrize("shape", ["line", "acyclic", "hub"])
@pytest.mark.parametrize("size", [40, 41, 120])
@pytest.mark.parametrize("stiffness", [1e-2, 1e3, 1e6, 1e12, 1e30])
def test_every_entry_is_accurate_at_any_stiffness(shape, size, stiffness):
    source, target = edges(shape, size)
    rates = stiffness * 10 ** np.random.default_rng(1).uniform(-2, 0, len(source))
    solve = implicit_euler.ImplicitEuler(size, source, target).solver(rates)
    expected = fundamental(rate_matrix(size, source, target, rates), np.ones(size))
    for state in (0, size // 2):
        assert solve(np.eye(size)[state]) == close(expected[state], 5e-11)


def units(count, failure, repair=None):
    back = f"$(i-1) $(i) ({count + 1} - i)*{repair}\n" if repair else ""
    rows = f"loop i,1,{count}\n$(i) $(i-1) i*({failure})\n{back}end\n"
    return f"markov v time t\n{rows}reward\nloop i,1,{count}\n$(i) i\nend\nend\n{count} 1\nend\n"


def test_ageing_units_with_repair():
    """Each is up with a probability p, where p' = 1 - (1 + 1/(1 + t)) p."""
    assert ask(units(310, "1/(1 + t)", "1"), "exrt(.1; v)") == close([310 * (0.1 + math.exp(-0.1)) / 1.1], 2e-9)


def test_a_chain_too_wide_for_factors(monkeypatch):
    monkeypatch.setattr(implicit_euler, "_WIDEST", 0.0)
    source, target = edges("hub", 60)
    euler = implicit_euler.ImplicitEuler(60, source, target)
    assert euler.solver(np.ones(len(source)))(np.ones(60)).sum() == close(60)
    assert euler._pattern is None


@pytest.mark.parametrize("count", [7, 8])
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("i*(t > 10*i and t < 10*i + .01)", lambda i: 0.01 * i),
        ("(t > 10*i)*(t < 10*i + .01)", lambda i: 0.01),
        ("exp(-(((t - 10*i)/.01)^2))", lambda i: 0.01 * math.sqrt(math.pi)),
        ("1e-6*sum(j, 1, i, t)", lambda i: 5e-3 * i),
    ],
)
def test_each_pass_of_a_loop_has_its_own_pulse(count, rate, integral):
    deck = f"markov v time t\nloop i,1,{count}\nup down {rate}\nend\nend\nend\n"
    assert ask(deck, "1 - tvalue(100; v)") == close([math.exp(-sum(map(integral, range(1, count + 1))))], 2e-9)


def test_a_fault_in_one_pass_of_a_loop():
    assert "negative" in error_of(units(10, "9.5 - i + 0*t") + "expr exrt(1; v)").message
