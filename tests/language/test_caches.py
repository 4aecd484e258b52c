"""A kept result must be the one that a fresh run gives, whatever has changed in between."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ask, close, error_of, net_text, run, values

import pysharpe
from pysharpe.evaluation import reads


def draining(tokens, rate, header="srn n"):
    return net_text([f"u {tokens}"], [f"f ind {rate}"], inputs=["u f 1"], header=header)


def test_a_time_dependent_rate_reads_a_net_parameter():
    deck = "markov v time t\nup dn 2*k*t\nend\n" + draining(1, "1/mean(v)", "srn n(k)")
    assert ask(deck, "mtta(n; 1)", "mtta(n; 4)") == close([math.sqrt(math.pi / k) / 2 for k in (1, 4)], 1e-9)


@pytest.mark.parametrize("model", ["v", "b"])
def test_a_time_dependent_rate_reads_the_marking(model):
    deck = "func load() #(u)\nmarkov v time t\nup dn 2*load()*t\nend\nblock b\ncomp c cdf(v)\nend\n"
    assert ask(deck + draining(3, f"hazard(.01; {model})"), "mtta(n)") == close([50 + 50 / 2 + 50 / 3], 1e-9)


def test_a_read_that_the_look_ahead_missed_is_an_internal_error(monkeypatch):
    monkeypatch.setattr(reads, "_meanings", lambda *_: ())
    with pytest.raises(pysharpe.DeckError, match=r"internal error.*read 'k'"):
        run("bind k 1\nmarkov v time t\nup dn k*t\nend\nexpr tvalue(1; v)")


def test_a_model_named_by_the_clock_may_be_defined_later():
    deck = "block m0\ncomp c exp(1)\nend\nmarkov v time t\nup dn mean(m$(t >= 1))\nend\nexpr 1 - tvalue(.5; v)\n"
    assert "no model 'm1'" in error_of(deck + "expr tvalue(2; v)").message
    found = values(deck + "block m1\ncomp c exp(.5)\nend\nexpr 1 - tvalue(2; v)")
    assert found == close([math.exp(-0.5), math.exp(-3)], 1e-9)


def test_a_function_named_sum_reads_its_first_argument():
    deck = "func sum(a, b, c, d) a*d\nmarkov v time t\nup dn sum(k, 0, 0, 2*t)\nend\n"
    found = values(deck + "bind k 1\nexpr 1 - tvalue(1; v)\nbind k 2\nexpr 1 - tvalue(1; v)")
    assert found == close([math.exp(-1), math.exp(-2)], 1e-9)


def test_a_submodel_whose_shape_reads_a_variable_named_as_its_clock():
    deck = "markov v time t\nloop i,1,t\n$(i) $(i-1) 1\nend\nend\nmarkov w time s\nup dn hazard(s; v)\nend\n"
    found = values(deck + "bind t 1\nexpr 1 - tvalue(1; w)\nbind t 2\nexpr 1 - tvalue(1; w)")
    assert found == close([math.exp(-1), 2 * math.exp(-1)], 1e-9)


# For each name, the ways to define it. A name uses only those above it.
DEFINITIONS = {
    "a": ["bind a 1", "bind a 2", "var a 3"],
    "i": ["bind i 1", "var i a + 1"],
    "g": ["func g() a", "func g() i", "var g 2*a", "func g() k", "func g()\nbind z a + i\nz\nend"],
    "h": ["func h(x) g()*x", "func h(x)\nif x < 1\n1\nelse\ng()\nend\nend", "func h(a) sum(i, 1, 2, a*i)"],
    "p": ["poly p(x) exp(x*a)", "poly p(x) erlang(2, h(x))"],
    "m": [
        "markov m\n2 1 g()\n1 0 a\nend\nend",
        "block m\ncomp c p(1)\nend",
        "semimark m\n1 0 p(2)\nend\nend",
        "graph m\nx y\nend\ndist x p(1)\ndist y exp(i)\nend",
        draining("a", "g()*#(u)", "srn m"),
    ],
    "v": [
        "markov v time t\nup dn h(t)\nend\nend",
        "markov v time t\nup dn tvalue(t; m)\nend\nend",
        "markov v time t\nloop i,1,2\n$(i) $(i-1) g()*t\nend\nend\nend",
    ],
    "b": ["block b\ncomp c cdf(v)\nend", "ftree b\nbasic c cdf(v)\nbasic d cdf(m)\nand top c d\nend"],
    "n": [draining(1, "tvalue(2; b)", "srn n(k)"), draining(2, "tvalue(#(u); m)", "srn n(k)")],
}
QUESTIONS = [
    "expr mtta(n; 1)",
    "expr mtta(n; 2)",
    "loop i,1,3\nexpr mtta(n; 2)\nend",
    "loop k,1,3\nexpr tvalue(.5; b), tvalue(1; m)\nend",
    "loop k,2,2\nexpr tvalue(3; v)\nend",
]
_CHANGES = st.sampled_from([(name, text) for name, texts in DEFINITIONS.items() for text in texts])


@settings(max_examples=settings().max_examples // 5, deadline=None)
@given(
    st.fixed_dictionaries({name: st.sampled_from(texts) for name, texts in DEFINITIONS.items()}),
    st.lists(st.tuples(_CHANGES, st.sampled_from(QUESTIONS)), min_size=2, max_size=4),
)
def test_kept_results_equal_fresh_ones(definitions, steps):
    deck, fresh = [definitions[name] for name in DEFINITIONS], []
    for (name, text), question in steps:
        if name == "g":  # a var and a function of one name would both stay in force
            text = text if text[:3] == definitions["g"][:3] else definitions["g"]
        definitions[name] = text
        deck += [text, question]
        fresh += values("\n".join([*(definitions[name] for name in DEFINITIONS), question]))
    assert values("\n".join(deck)) == close(fresh, 1e-8)
