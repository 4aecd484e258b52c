import math

import mpmath
import pytest
from support import ask, close, error_of, run

from pysharpe.distributions.composite import Composite


def graph(edges, rows, law="exp(1)"):
    nodes = dict.fromkeys(edges.replace(",", " ").split())
    laws = "".join(f"dist {node} {law}\n" for node in nodes if f"dist {node} " not in rows)
    return f"graph g\n{edges.replace(', ', chr(10))}\nend\n{laws}{rows}\nend"


DIAMOND = "a b, a c, a d, b z, c z, d z"


@pytest.mark.parametrize(
    ("edges", "rows", "mean"),
    [
        ("a", "", 1),
        (DIAMOND, "exit a max", 2 + 11 / 6),
        (DIAMOND, "exit a min", 2 + 1 / 3),
        (DIAMOND, "exit a kofn 2, 3", 2 + 5 / 6),
        (DIAMOND, "exit a prob\nprob a b .2\nprob a c .3\ndist d exp(.1)", 2 + 0.5 + 5),
        ("a b", "exit a kofn 2, 3", 1 + 5 / 6),
        ("a z, b z", "exit E.g max", 2.5),
        ("a b, a c", "exit a max", 2.5),
        ("a b, b z, a z", "exit a prob\nprob a b .25", 2.25),
        ("a b, a c, a d, b x, c x, x z, d z", "exit a prob\nprob a b .2\nprob a c .3", 3.5),
        ("a c, a d, b c, b d", "exit E.g max\nexit a min\nexit b min", 2),
    ],
)
def test_exit_types(edges, rows, mean):
    deck = graph(edges, rows)
    assert ask(deck, "mean(g)") == close([mean])
    assert f"mean: {mean:.4e}"[:-2] in run(f"{deck}\ncdf(g)").transcript


def test_multpath_adds_each_path():
    transcript = run(graph("a b, a c", "exit a prob\nprob a b .25\ndist c zero\nmultpath") + "\ncdf(g)").transcript
    whole, by_b, by_c = transcript.split("information about system g path ")
    assert "mean: 1.2500e+000" in whole
    assert by_b.startswith("b\n\nprobability of taking path: 2.5000e-001")
    assert "mean: 2.0000e+000" in by_b
    assert "mean: 1.0000e+000" in by_c


@pytest.mark.parametrize(
    ("edges", "rows", "cause"),
    [
        ("s a, s b, a c, a d, b d, c t, d t", "exit s max\nexit a max", "not series-parallel at the node 'd'"),
        ("a b, b c, c b", "", "cycle through"),
        ("a b, a c", "", "'a' has several successors"),
        ("a b, a c", "exit a prob\nprob a b .7\nprob a c .7", "sum to 1.4"),
    ],
)
def test_faulty_graphs_name_a_node(edges, rows, cause):
    assert cause in error_of(graph(edges, rows) + "\nexpr mean(g)").message


def test_a_long_series_of_tasks():
    deck = "graph g\nloop i,1,299\n$(i) $(i+1)\nend\nend\nloop i,1,300\ndist $(i) exp(i)\nend\nend"
    assert ask(deck, "tvalue(6; g)") == close([(-math.expm1(-6)) ** 300])


def test_quadrature_agrees_with_formulas(monkeypatch):
    deck = graph(
        "a b, a c, b d, d z, c z", "exit a max\ndist b exp(1e3)\ndist c mixture(.2, .7, 3)\ndist z erlang(3, .01)"
    )
    measures = ["tvalue(1e-6; g)", "tvalue(200; g)", "1 - tvalue(2000; g)", "pdf(5; g)", "tvalue(0; g)", "mean(g)"]
    by_quadrature = ask(deck, *measures)
    monkeypatch.setattr(Composite, "convolvable", False)
    assert ask(deck, *measures) == close(by_quadrature, 1e-9)


@pytest.mark.parametrize("shape", [0.5, 3])
def test_weibull_tasks_have_values_but_no_formula(shape):
    deck = graph("a b", "", f"weibull(1, {shape})")
    with mpmath.workdps(30):
        exact = [
            mpmath.quad(
                lambda x, t=t: mpmath.exp(-x) * -mpmath.expm1(-(abs(t - x ** (1 / mpmath.mpf(shape))) ** shape)),
                [0, t**shape / 2, t**shape],
            )
            for t in (mpmath.mpf(1) / 64, mpmath.mpf(2))
        ]
    assert ask(deck, "tvalue(1/64; g)", "tvalue(2; g)", "mean(g)") == close(
        [*exact, 2 * math.gamma(1 + 1 / shape)], 1e-9
    )
    assert "no formula" in error_of(f"{deck}\ncdf(g)").message
