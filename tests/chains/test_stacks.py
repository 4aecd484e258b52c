"""A chain whose rates are arrays gives what each of its cases gives alone."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, run

import pysharpe
from pysharpe.solvers.chains import stack
from pysharpe.solvers.chains.process import Chain
from pysharpe.values import NeedsScalar

MEASURES = [
    *(form.format(t) for t in ("0", "1e-3", "7*x", "1e7") for form in ("tvalue({}; m, 1)", "1 - exrt({}; m)")),
    *("cexrt(x; m)", "cexrt(1e6; m)", "prob(m, 2)", "1 - prob(m, 0)", "exrss(m)", "sreward(m, 0)", "pdf(1e-12; m, 2)"),
]
ABSORBING = ["mean(m)", "variance(m)", "1 - tvalue(50; m)", "pinf(m)", "hazard(2; m)", "1 - tvalue(x; b)", "mean(m, 3)"]
CASES = np.array([0.25, 1e-5, 0.7, 1e-9])


def stacked_and_alone(deck, measures, stacks=True):
    done = run(deck)
    alone = [[done.evaluate(measure, x=x) for x in CASES] for measure in measures]
    with pytest.MonkeyPatch.context() as patch:
        if stacks:  # no case may be solved alone
            patch.setattr(Chain, "__init__", None)
        return np.ravel([done.evaluate(measure, x=CASES) for measure in measures]).tolist(), np.ravel(alone)


rates = st.tuples(st.floats(-6, 2).map(lambda power: 10**power), st.sampled_from(["", "*x", "/x"]))
edges = st.dictionaries(
    st.tuples(st.integers(0, 2), st.integers(0, 5)).filter(lambda e: e[0] != e[1]), rates, max_size=5
)


@pytest.mark.filterwarnings("ignore::pysharpe.DeckWarning")
@settings(max_examples=settings().max_examples // 3)
@given(edges, st.booleans(), st.booleans(), st.sampled_from(["0 1", "0 1 - x\n1 x"]))
def test_random_chains(extra, absorbing, closed, start):
    rows = {(0, 1): (1.0, "*x"), (1, 2): (0.5, ""), (2, 0): (2.0, "")} | extra
    rows |= {(2, 3): (1e-3, "")} if absorbing else {(3, 0): (1.0, "")}
    rows |= {(4, 5): (1.0, "*x"), (5, 4): (3.0, "")} if closed else {(4, 0): (1.0, ""), (5, 0): (1.0, "")}
    deck = "\n".join(["markov m", *(f"{i} {j} {rate!r}{how}" for (i, j), (rate, how) in rows.items())])
    deck += f"\nreward\n0 1 - x\n1 .5\nend\n{start}\nend\nblock b\ncomp a cdf(m)\nparallel p a a\nend"
    found, alone = stacked_and_alone(deck, MEASURES + [*ABSORBING, "cexrinf(m)", "pdf(1; m, 3)"] * absorbing)
    assert found == close(alone)


@pytest.mark.parametrize("size", [stack.MAX_STATES, stack.MAX_STATES + 1])
def test_both_sides_of_the_largest_stack(size):
    deck = f"markov m\nloop i,1,{size - 1}\n$(i-1) $i x\nend\nend\nend"
    found, alone = stacked_and_alone(deck, ["mean(m)", "tvalue(1; m, 20)"], size <= stack.MAX_STATES)
    assert found == close([*((size - 1) / CASES), *(np.exp(-CASES) * CASES**20 / 2432902008176640000)])
    assert found == close(alone, 1e-12)


def test_a_rate_that_is_zero_in_some_cases():
    done = run("markov m\nup down x\ndown up 1\nend\nup 1\nend")
    assert done.evaluate("tvalue(1e3; m, down)", x=[0, 1, 3]).tolist() == close([0, 0.5, 0.75])


@pytest.mark.parametrize("kind", ["markov", "dtmc", "semimark"])
def test_only_the_rewards_vary(kind):
    rate = "erlang(1, {})" if kind == "semimark" else "{}"
    done = run(f"{kind} m\nup down {rate.format(0.1)}\ndown up {rate.format(0.3)}\nreward\nup x\nend\nup 1\nend")
    for measure in ("exrss(m)", "exrt(200; m)"):
        assert done.evaluate(measure, x=[1, 2, 4]).tolist() == close([0.75, 1.5, 3], 1e-9)


def test_many_cases_are_squared_in_chunks():
    x = np.geomspace(1e-12, 1e3, 11_000)
    found = run("markov m\nup down x\ndown up 1\nend\nup 1\nend").evaluate("tvalue(2; m, down)", x=x)
    assert found.tolist() == close(-x / (1 + x) * np.expm1(-2 * (1 + x)), 1e-12)


@pytest.mark.parametrize(("rate", "start"), [("x", "a 1"), ("1", "a 1 - x\nb x")])
def test_a_result_that_all_cases_share_passes_through_a_branch(rate, start):
    deck = f"func f(p)\nif x > .1\n2*p\nelse\np\nend\nend\nmarkov m\na b {rate}\nb c 1\nend\n{start}\nend"
    deck += f"\nmarkov r\na b {rate}\nb a {rate}\nend\n{start}\nend"
    found, _ = stacked_and_alone(deck, ["f(pcont(m))", "f(prob(m, c))", "f(2 * tvalue(1e12; r, a))"], stacks=False)
    assert found == close([2, 1, 2, 1] * 3)


def two_peaks(down, up):
    """By detailed balance, each step down multiplies the probability by 1e-20*x, and each step up divides it."""
    rows = [f"{i} {i + 1} 1e-20*x\n{i + 1} {i} 1" for i in range(down)]
    rows += [f"{i} {i + 1} 1\n{i + 1} {i} 1e-20*x" for i in range(down, down + up)]
    return run("\n".join(["markov m", *rows, "end", "end"]))


def test_a_second_peak_beyond_a_deep_valley():
    x = np.array([1.0, 3.0])
    assert two_peaks(14, 12).evaluate("prob(m, 26)", x=x).tolist() == close((1e-20 * x) ** 2)


def test_a_stack_never_loses_a_peak_to_underflow():
    rates = np.diag([1e-20] * 17 + [1.0] * 12, 1) + np.diag([1.0] * 17 + [1e-20] * 12, -1)
    with pytest.raises(NeedsScalar):
        _ = stack.ChainStack(np.array([rates, 2 * rates])).stationary


def test_a_slope_that_cancels_prints_alike():
    found, alone = stacked_and_alone("markov m\na b x\nb a 1e6\nb c 2\nend\na 1\nend", ["pdf(2; m, b)"], stacks=False)
    assert found == close(alone)


def test_stiff_rates_and_far_tails_against_mpmath():
    done = run("markov m\n0 1 2*x\n1 0 1e3\n1 2 x\nreward\n1 1\nend\n0 1\nend")
    x, t = np.array([1e-12, 1e-12, 1e-6, 1e-3, 5, 1e4]), np.array([1e-30, 1e20, 3e17, 1, 1e4, 1e-2])
    exact = []
    with mpmath.workdps(150):
        for rate, time in zip(map(mpmath.mpf, x), t.tolist(), strict=True):
            rows = [[-2 * rate, 2 * rate, 0, 0], [1000, -1000 - rate, rate, 1], [0] * 4, [0] * 4]
            first = mpmath.expm(mpmath.matrix(rows) * time)[0, :]
            exact.append([float(each) for each in (first[2], first[0] + first[1], first[3])])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Chain, "__init__", None)
        found = [done.evaluate(each, x=x, t=t) for each in ("tvalue(t; m)", "1 - tvalue(t; m)", "cexrt(t; m)")]
    assert np.ravel(found).tolist() == close(np.transpose(exact).ravel(), 1e-11)


@pytest.mark.parametrize(("down", "up"), [(17, 12), (18, 14)])
def test_a_single_chain_never_loses_a_peak_to_underflow(down, up):
    with pytest.raises(pysharpe.DeckError, match="beyond the range of a double"):
        two_peaks(down, up).evaluate(f"prob(m, {down + up})", x=1)
