"""Dynamic gates with pools of spares, common causes and drawing."""

import math

import pytest
from dynamic_oracle import Tree, unreliability
from hypothesis import given
from hypothesis import strategies as st
from support import ask, close, error_of

F = -math.expm1(-1)  # of an event of rate 1 at t = 1


def tree(rows):
    return "\n".join(["ftree t", *(f"repeat {name} exp(1)" for name in "abcs"), *rows.split("; "), "end"])


@pytest.mark.parametrize("factor", [0.1, 1])
def test_like_spares_are_only_counted(factor):
    events = {f"e{i}": (1, factor) for i in range(31)}
    deck = Tree(events, {"top": ("spare", list(events))}, []).deck()
    assert ask(deck, "mean(t)") == close([sum(1 / (1 + waiting * factor) for waiting in range(31))], 1e-9)


@given(st.data())
def test_spares_that_are_not_quite_alike(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    spares = ["s0", "s1", "s2"]
    events = {"a": (1, 1), "b": (1, 1), "x": (1, 1)} | {name: (1, pick(0.5, 0.5, 0.5, 0.2)) for name in spares}
    rival = pick(spares, spares[::-1], spares[1:], spares[:2], spares[::2], ["s0", "x", "s1"])
    gates = {"g": ("spare", ["a", *spares]), "h": ("spare", [pick("b", "b", "s0"), *rival])}
    gates["top"] = pick("and", "or", "pand"), ["g", "h"]
    drawn = Tree(events, gates, pick([], [], [("fdep", ["x", "s1"])], [("fdep", ["s1", "b"])], [("seq", ["b", "s1"])]))
    assert ask(drawn.deck(), "tvalue(1; t)") == close([unreliability(drawn, 1)], 1e-9)


def test_a_spare_that_can_no_longer_fail_is_taken():
    assert ask(tree("pand g b c; spare top a g s"), "tvalue(1; t)") == close([F**4 / 2])


@pytest.mark.parametrize("rows", ["seq q c a", "seq q a b", "and g a s; seq q c g"])
def test_a_sequence_cannot_hold_back_a_common_cause(rows):
    assert "common cause" in error_of(tree(f"ccf k beta(.5) a b; {rows}; or top b") + "\nexpr mean(t)").message


def test_a_sequence_may_start_with_a_common_cause():
    assert ask(tree("ccf k beta(.5) a b; seq q a c; or top c"), "mean(t)") == close([2], 1e-9)


def test_primaries_with_a_common_cause_are_pointed_to_fdep():
    error = error_of(tree("ccf k beta(.5) a b; spare g a s; spare h b s; and top g h") + "\nexpr mean(t)")
    assert "with an 'fdep'" in str(error)


@pytest.mark.parametrize("kind", ["fdep", "seq"])
def test_a_constraint_above_its_inputs_is_drawn(cli, tmp_path, kind):
    (tmp_path / "a.in").write_text(tree(f"{kind} q g c; and g a b; or top c s") + "\nend\n")
    status, drawing, _ = cli("draw", "a.in")
    assert status == 0
    assert drawing.count("->") == 6
