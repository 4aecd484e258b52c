"""Lines, words, expressions and statements."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ask, close, command, error_of, run, values, warnings_of

import pysharpe
from pysharpe.interpreter import session

RULE = f"\n{'-' * 43}\n\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", 4),
        ("2^3^2", 64),
        ("2^-1", 0.5),
        ("-^(1)", -math.e),
        ("^2^3", math.exp(6)),
        ("2*^0", 2),
        ("8/4/2 - 1 - 1", -1),
        ("3 + .6 + 5. + 10e-1 + 1.5E+01", 24.6),
        ("1 < 2 == 1", 1),
        ("(1 <> 1) + (1 != 2) + (2 >= 2) + (3 <= 2)", 2),
        ("not 1 == 2 AND 0 or 5", 1),
        ("0 and 1/0", 0),
        ("sum(i, 1, 3, sum(j, 1, i, j))", 10),
        ("sum(i, 3, 2, 1/0)", 0),
        ("SUM(i, 1, 10000, i)", 50005000),
        ("min(3, 1, 2) + MAX(1, 2) + abs(-1) + fabs(-1) + ceil(.1) + floor(-.1)", 5),
        ("ln(exp(2)) + log(^3) + sqrt(16) + power(2, 3)", 17),
        ("sin(asin(.5)) + cos(acos(.5)) + tan(atan(1))", 2),
        ("1 - ^(-1e-30)", 1e-30),
        ("2 \\  \n * 3", 6),
    ],
)
def test_expressions(text, expected):
    assert ask("", text) == close([expected])


@pytest.mark.parametrize(
    "text", ["1+" * 50_000 + "1", "(" * 50_000 + "50001" + ")" * 50_000, "1+(" * 50_000 + "1" + ")" * 50_000], ids=len
)
def test_an_expression_of_a_hundred_thousand_characters(text):
    assert ask("", text) == [50_001]


def test_the_transcript_to_the_byte():
    deck = "echo 100% * done \nexpr 1, 2,-0\nformat 1\nloop i,1,2\nbind x i\nloop j,1,1\nexpr x*1e100\nend\nend"
    passes = "".join(
        f"\ni={i}.000000\n     x <- {i}.000000\n\n     j=1.000000\n           x*1e100:   {i}.0e+100\n" for i in (1, 2)
    )
    assert (
        run(deck).transcript
        == f" 100% * done \n 1:   1.0000e+000\n 2:   2.0000e+000\n-0:   0.0000e+000\n{RULE}{passes}"
    )


def test_labels_are_verbatim_and_tables_have_their_layout():
    assert run("expr 1 +\\\n  min(2,3) ").transcript == f" 1 +\\\n  min(2,3) :   3.0000e+000\n{RULE}"
    assert run("markov m\na b 1\nend\nend\neval ( m, b) 0 1 1").transcript == (
        "      system m\n      node b\n      t         F(t)\n\n"
        f" 0.0000 e+000  0.0000 e+000\n 1.0000 e+000  6.3212 e-001\n{RULE}"
    )


def test_small_results_print_as_zero_on_request():
    assert "0.0000e+000" in run("epsilon results 1e-6\nepsilon basic .1\nexpr 1e-7").transcript


def test_switches_and_information():
    deck = (
        "factor on\nBDD OFF\nunif_ss on\nvoronoi off\nphold\neigen2\nblock b\ncomp x inf\nend\ntype b\ninfo constants"
    )
    assert run(deck).transcript.startswith("type of system b: block\n most loop passes: 100000000\n")


@pytest.mark.parametrize(
    ("bounds", "points"),
    [
        ("0.5,1,0.1", [0.5, 0.6, 0.7, 0.8, 0.9, 1]),
        ("-.3,.1,.1", [-0.3, -0.2, -0.1, 0, 0.1]),
        ("0,1,1/3", [0, 1 / 3, 2 / 3, 1]),
        ("3,1,-1", [3, 2, 1]),
        ("1,2.5", [1, 2]),
        ("2,1", []),
    ],
)
def test_loop_values(bounds, points):
    assert values(f"loop x,{bounds}\nexpr x\nend") == points


def test_bind_is_now_and_var_is_later():
    assert values("bind a 1\nbind\nb a\nend\nvar c a\nbind a 2\nexpr b, c") == [1, 2]


def test_a_loop_index_hides_a_variable_in_models_until_the_loop_ends():
    deck = "bind l 10\nblock b\ncomp x exp(l)\nend\nloop l,1,4\nexpr mean(b)\nend\nexpr mean(b), l"
    assert values(deck) == close([1, 1 / 2, 1 / 3, 1 / 4, 0.1, 10])


def test_parameters_are_local():
    assert ask("bind x 1\nfunc g() x\nfunction f(x) x + g()", "f(10)", "x") == [11, 1]


def test_functions_with_statements():
    deck = "func f(n)\nbind total 0\nwhile n > 0\nloop i,1,n\nbind total total + i\nend\nbind n n - 1\nend\n"
    deck += "if total > 5\ntotal\nelseif total > 1\n-total\nelse\n0\nend\nend"
    assert ask(deck, "f(3)", "total", "f(2)", "f(1)") == [10, 10, -4, 0]


def test_deep_recursion_and_deep_hierarchies():
    assert ask("func f(n)\nif n\n1 + f(n - 1)\nelse\n0\nend\nend", "f(9000)") == [9000]
    deck = "block m0\ncomp x exp(1)\nend\n"
    for i in range(1, 1900):
        deck += f"block m{i}\ncomp x {f'cdf(m{i - 1})' if i % 300 else f'exp(1/mean(m{i - 1}))'}\nend\n"
    assert ask(deck, "tvalue(1; m1899)") == close([1 - math.exp(-1)])


def test_a_hierarchy_that_uses_each_level_twice_is_not_exponential():
    deck = "ftree m0\nbasic x exp(1e-30)\nend\n"
    for i in range(1, 61):
        deck += f"ftree m{i}\nbasic a cdf(m{i - 1})\nbasic b cdf(m{i - 1})\nor top a b\nend\n"
    assert ask(deck, "tvalue(1; m60)") == close([-math.expm1(-1e-30 * 2**60)])


def test_top_level_if_and_while():
    assert values("bind n 0\nwhile n < 3\nbind n n + 1\nif n == 2\nexpr n\nelse\nexpr -n\nend\nend") == [-1, 2, -3]


def test_a_long_while_may_end_through_a_function_and_a_var():
    deck = "bind n 0\nvar left 2000 - n\nfunc step()\nbind n n + 1\n0\nend\nwhile left\nbind y step()\nend"
    assert ask(deck, "n") == [2000]


def test_words_are_text_and_keywords_are_free():
    deck = "MARKOV LOOP\n02 2 1\n2 5-3 1\n5-3 exit 1\nexit loop 1\nloop reward 1\nreward é.1 1\nEND\n02 1\nend"
    assert ask(deck, "mean (LOOP)", "Mean(LOOP, 5-3)", "prob( LOOP , é.1 )") == close([6, 3, 1])


def test_evaluated_words():
    deck = "bind i 4\nbind j 5\nmarkov m\n$(i)_$(j-i) s$ix 2\ns4x $(1/(j-(i-1))) 1\nend\nend"
    assert ask(deck, "mean(m, 4_1)", "prob(m, 0.5)", "prob(m, s$(2*2)x)") == close([0.5, 1, 1])


def test_own_names_hide_built_ins():
    deck = "markov m\na b hazard(2*(1+1))\nend\nend\n"
    deck += "func hazard(x) x\nexpr mean(m)\nfunc mean(a, b) (a + b)/2\nfunc sqrt(x) x\nfunc rate(t) t\nbind pdf 3"
    assert ask(deck, "mean(1, 3)", "sqrt(9)", "rate(2)", "pdf", "MEAN(m)") == close([0.25, 2, 9, 2, 3, 0.25])


CYCLE = "markov m\nexpr b 1\nb expr 3\nend\n"


@pytest.mark.parametrize(
    ("deck", "expected"),
    [
        (CYCLE + "expr prob(m, b)", [0.25]),
        (CYCLE + "end\nexpr prob(m, b)", [0.25]),
        (CYCLE + "b 1\nend\nexpr tvalue(0; m, b)", [1]),
        (CYCLE + "expr 1", [1]),
        (CYCLE.replace("m\n", "m readprobs\n", 1) + "expr 1\nend\nexpr tvalue(0; m, expr)", [1]),
        (CYCLE + "loop i,1,1\nb 1\nend\nend\nexpr tvalue(0; m, b)", [1]),
        (CYCLE + "loop i,1,1\nexpr prob(m, b)\nend", [0.25]),
        (f"loop i,1,2\n{CYCLE}end\nexpr prob(m, b)", [0.25]),
        (f"loop i,1,2\n{CYCLE}end\nexpr prob(m, b)\nend", [0.25, 0.25]),
        ("loop i,1,2\nmarkov m\na b 2\nend\nend\nexpr mean(m)\nend", [0.5, 0.5]),
        ("if 1\nmarkov m\na b 2\nend\nend\nexpr mean(m)", [0.5]),
        ("markov m\na b 2\nend\nexpr mean(m)", [0.5]),
        ("markov m\na format 2\nend\nformat 8\nexpr mean(m)", [0.5]),
        ("markov m\ntype b 1\nb type 2\nend\ntype 1\nb 0\nend\nexpr tvalue(0; m, type)", [1]),
        (
            "bind i 1\nif 0\nmarkov a\n$i b 1\nb $i 1\nend\nend\nif 1\nmarkov c\n$i b 2\nend\nend\nexpr mean(c)\nend",
            [0.5],
        ),
        ("markov m\nloop\\\ni,1,1\na b 1\nend\nreward\\\ndefault 2\nend\nend\nexpr cexrt(1; m)", [2]),
    ],
)
def test_the_optional_section_of_initial_probabilities(deck, expected):
    assert values(deck) == close(expected)
    assert not warnings_of(deck)


def test_the_last_end():
    assert "missing" in pysharpe.loads("expr 1").run().warnings[0].message
    late = pysharpe.loads("expr 1\nend\nexpr 2 ) nonsense").run()
    assert (len(late.records), late.warnings[0].line) == (1, 3)


def test_a_bind_among_the_edges_gets_a_warning():
    assert "edge from the state 'bind'" in warnings_of("markov m\na b 1\nb a 1\nbind l 2\nend")


def test_a_function_may_start_a_line_with_a_name_like_a_keyword():
    assert ask("bind epsilon 2\nbind loop 3\nfunc f(x)\nepsilon basic 1\nloop*2\nepsilon*x\nend", "f(4)") == [8]


def test_an_included_file_hides_built_ins_and_runs_up_to_its_error(tmp_path):
    (tmp_path / "part.txt").write_text("func mean(x) 2*x\nexpr v\nexpr 1 +")
    error = command(stdin=b"var v mean(2)\ninclude part.txt\nend", cwd=tmp_path)
    assert (error.stdout[:12], error.stderr[:12]) == (b" v:   4.0000", b"part.txt:3:9")


def test_include_is_relative_to_the_including_deck(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "a.txt").write_text("include b.txt\nfunc pdf(x) 2*x")
    (tmp_path / "parts" / "b.txt").write_text("bind x 3\nend")
    (tmp_path / "main.in").write_text("include parts/a.txt\nexpr pdf(x)\nend")
    assert pysharpe.load(tmp_path / "main.in").run().records[0].value == 6
    (tmp_path / "parts" / "b.txt").write_text("\ninclude ../main.in")
    with pytest.raises(pysharpe.DeckError, match=r"b\.txt:2:1: error: '\.\./main\.in' includes itself"):
        pysharpe.load(tmp_path / "main.in")


def test_nothing_is_stale_after_rebinding_or_redefining():
    deck = (
        "bind a 1\nfunc f() a\nvar v f()\nmarkov c\nx y v\nend\nend\nblock b\ncomp u exp(1/mean(c))\nend\nexpr mean(b)"
    )
    changes = ["bind a 2", "func f() 2*a", "var v 5", "markov c\nx y 8\nend\nend", "poly exp(l) hypoexp(l, l)"]
    assert values(deck + "".join(f"\n{c}\nexpr mean(b)" for c in changes)) == close(
        [1, 1 / 2, 1 / 4, 1 / 5, 1 / 8, 1 / 4]
    )


def test_a_function_may_rebind_what_a_model_reads():
    deck = "block b\ncomp x exp(l)\nend\nfunc life(rate)\nbind l rate\nmean(b)\nend\nloop i,1,4\nexpr life(i)\nend"
    assert values(deck) == close([1, 1 / 2, 1 / 3, 1 / 4])


def test_a_cycle_of_models_is_named():
    deck = "block a\ncomp x cdf(b)\nend\nmarkov b\nu d mean(a)\nend\nend\nexpr mean(a)"
    assert "a -> b -> a" in error_of(deck).message


MODELS = """
markov c(l)
u d l
d u 1
reward
d 1
end
u 1
end
ftree f(x)
repeat a prob(exrt(x; c; .1))
repeat b exp(1 + x)
basic w weibull(1, 2)
and g a b
and h b w
kofn top 1,3,g h a
end
func pick(x)
if x < 1
0
elseif x > 2 and 1/(x - 1) < .5
tvalue(x; f; x)
else
1/x
end
end
func rest(x)
bind x ^(-1e-20*x)
1 - x
end
func count(x)
bind n n + x
n
end
bind n 0
"""
ITEMS = [
    "pick(t)",
    "1-pick(t)",
    "count(t)",
    "rest(t)",
    "tvalue(1; c, d; t)",
    "cexrt(t; c; 2)",
    "bimpt(t; f, b; 1)",
    "mean(f; t)",
]
ITEMS += [
    "sum(i, 1, 40, i*t)",
    "sum(i, 0, t, i)",
    "sum(i, 1, 40, pick(i))",
    "7",
    "cutbound(t; f; 2)",
    "hazard(t; f; t)",
]


BINDS = ["", "bind n n + t", "bind n pick(t)", "bind n tvalue(99*t; f; 1)", "bind n 2\nbind n n*t", "bind t t + 1"]


@given(st.lists(st.sampled_from([*ITEMS, "t > 1 and 1 - n"]), min_size=1, max_size=3), st.sampled_from(BINDS))
def test_array_loops_print_what_single_passes_print(items, binds):
    loop = f"loop t,0,4,.5\necho 5%\n{binds}\nexpr 1 - n, {', '.join(items)}\nend"
    deck = f"{MODELS}format 11\n{loop}\nexpr n, 1 - n"
    together = run(deck).transcript
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(session, "_FEW_PASSES", math.inf)
        assert run(deck).transcript == together


def test_a_complement_survives_a_bind_in_an_array_loop():
    assert values(f"{MODELS}loop t,1,5\nexpr rest(t)\nend") == close([t * 1e-20 for t in range(1, 6)])


def test_an_error_in_a_late_pass_keeps_the_earlier_ones():
    error = error_of("loop t,0,20000\nexpr 1/(10000 - t)\nend")
    assert error.transcript.endswith("t=9999.000000\n      1/(10000 - t):   1.0000e+000\n\nt=10000.000000\n")
