"""A run as arrays, a table and a figure; and `stateprobs` in reports and studies."""

import json
import math
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.linalg import expm
from support import close, command, run

import pysharpe

UNIT = "markov m(mu)\nup down 1\ndown up mu\nend\nup 1\nend\n"
QUEUE = "srn n(k)\na k\nb 0\nend\nf ind 1\nr {}\nend\nend\na f 1\nb r 1\nend\nf b 1\nr a 1\nend\nend\n"


@pytest.mark.parametrize("tokens", [2, 310])
def test_a_net_as_arrays(tokens):
    net = run(QUEUE.format("ind 2")).chain("n", tokens)
    rates = np.eye(tokens + 1, k=1) + 2 * np.eye(tokens + 1, k=-1)
    rates -= np.diag(rates.sum(axis=1))
    assert (net.states[0], net.states[-1]) == (f"a={tokens}", f"b={tokens}")
    for array in (net.generator.data, net.initial, net.probabilities(), net.probabilities(1)):
        array[:] = 7  # changes only a copy
    assert np.array_equal(net.generator.toarray(), rates)
    assert net.initial.tolist() == [1] + [0] * tokens
    shares = 0.5 ** np.arange(tokens + 1)
    assert net.probabilities() == close(shares / shares.sum())
    assert net.probabilities([0, 1]) == pytest.approx(np.array([net.initial, expm(rates)[0]]))


@pytest.mark.parametrize(
    ("deck", "arguments"),
    [
        ("dtmc n\na b 0.5\nend\na 1\nend", ()),
        ("markov n time t\na b t\nend\na 1\nend", ()),
        ("semimark n\na b det(1)\nend\na 1\nend", ()),
        (QUEUE.format("dist det(1)"), (1,)),
    ],
)
def test_models_without_a_generator(deck, arguments):
    chain = run(deck).chain("n", *arguments)
    assert chain.initial.tolist() == [1, 0]
    with pytest.raises(pysharpe.DeckError, match=r"has no (constant )?generator"):
        _ = chain.generator


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda done: done.chain("b"), "not a chain or a Petri net"),
        (lambda done: done.chain("mm"), "no model 'mm'"),
        (lambda done: done.chain("m"), "takes 1 argument"),
        (lambda done: done.chain("m", math.nan), "not finite"),
        (lambda done: done.chain("m", -1), "rate -1 is negative"),
        (lambda done: done.chain("m", 1).probabilities(-1), "time -1 is negative"),
        (lambda done: done.chain("m", 1).probabilities(math.inf), "not finite"),
    ],
)
def test_bad_questions(ask, cause):
    with pytest.raises(pysharpe.DeckError, match=cause) as caught:
        ask(run(UNIT + "block b\ncomp c exp(1)\nend"))
    assert "internal" not in str(caught.value)


def test_a_frame_has_a_column_for_each_index():
    frame = run("expr 5\nloop i, 1, 2\nloop value, 3, 3\nexpr i*value\nend\nend").to_frame()
    assert list(frame) == ["file", "line", "label", "i", "index value", "value"]
    assert frame.fillna(0)[["i", "index value", "value"]].to_numpy().tolist() == [[0, 0, 5], [1, 3, 3], [2, 3, 6]]


@pytest.mark.parametrize(("library", "method"), [("pandas", "to_frame"), ("matplotlib", "figure")])
def test_a_missing_library(monkeypatch, library, method):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"pip install {library}"):
        getattr(run("expr 1"), method)()


def test_text_stays_text_in_html():
    done = run("markov m\n<b>& x 1\nend\n<b>& 1\nend\nstateprobs(m)\ncdf(m, <b>&)")
    page = ElementTree.fromstring(done._repr_html_())
    assert page.find(".//td").text == "stateprobs(m)[<b>&]"
    assert "<b>&" in page.find("pre").text


@pytest.mark.parametrize("count", [60, 61, 100_000])
def test_long_runs_are_cut(count):
    page = ElementTree.fromstring(run(f"loop i, 1, {count}\nexpr 2*i\nend")._repr_html_())
    assert [float(row[2].text) for row in page.find(".//tbody")] == list(range(2, 122, 2))
    assert (page.find("p") is not None) == (count > 60)


def test_the_figure():
    (curve,) = run("loop i, 1, 3\nexpr i*i\nend").figure().axes[0].lines
    assert curve.get_xydata().tolist() == [[1, 1], [2, 4], [3, 9]]
    with pytest.raises(ValueError, match="nothing to plot"):
        run("expr 1").figure()


def study(*options):
    deck = "bind l 1e-12\nmarkov m\nup down l\ndown up 1\nend\nup 1\nend\nstateprobs(m)\nstateprobs(2; m)\nend\n"
    done = command("-", "--output-format", "json", *options, stdin=deck.encode())
    assert (done.returncode, done.stderr) == (0, b"")
    return json.loads(done.stdout)["decks"][0]["results"]


def test_stateprobs_in_a_sweep():
    downs = [(rate / (1 + rate), -math.expm1(-2 * (1 + rate))) for rate in (1, 2, 3, 4)]
    expected = [p for limit, share in downs for p in (1 - limit, limit, 1 - limit * share, limit * share)]
    assert [each["value"] for each in study("--sweep", "l=1,2,3,4")] == close(expected)


def test_the_sensitivity_of_a_state_near_one():
    share = -math.expm1(-2)
    assert [each["derivative"] for each in study("--sensitivity")] == close([-1, 1, -share, share], 1e-6)
