"""Small Open-PSA models, against closed forms and truth tables."""

import itertools
import math
import re
from pathlib import Path

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, command, make_files

import pysharpe
from pysharpe.formats import converted

TIME = "<system-mission-time/>"
XI = 'xmlns:xi="http://www.w3.org/2001/XInclude"'


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def x(tag, *parts, **attributes):
    """An element, in which a number stands for a <float>."""
    inner = "".join(part if isinstance(part, str) else f'<float value="{part!r}"/>' for part in parts)
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{tag}{written}>{inner}</{tag}>"


def define(kind, name, *parts, **attributes):
    return x(f"define-{kind}", *parts, name=name, **attributes)


def model(*definitions):
    return "\n".join(
        [f"<opsa-mef {XI}>", '<define-fault-tree name="T">', *definitions, "</define-fault-tree></opsa-mef>"]
    )


def results(text, **overrides):
    return [record.value for record in pysharpe.loads(text, name="m.xml").run(overrides).records]


A, B, C = (x("event", name=name) for name in "abc")
CHANCES = (0.1, 0.25, 0.7)
EVENTS = [define("basic-event", name, p) for name, p in zip("abc", CHANCES, strict=True)]
TOP = define("gate", "top", A)
FORMULAS = [
    (x("and", A, x("or", B, x("not", C)), A), lambda a, b, c: a and (b or not c)),
    (x("nand", A, x("nor", B, C)), lambda a, b, c: not a or b or c),
    (x("xor", A, B, C), lambda a, b, c: (a + b + c) % 2),
    (x("xor", A, A), lambda a, b, c: False),
    (x("iff", A, B), lambda a, b, c: a == b),
    (x("iff", A, B, C), lambda a, b, c: (a == b) == c),
    (x("imply", A, B), lambda a, b, c: b or not a),
    (x("atleast", A, B, C, min=2), lambda a, b, c: a + b + c >= 2),
    (x("cardinality", A, B, C, min=1, max=2), lambda a, b, c: 1 <= a + b + c <= 2),
    (x("cardinality", A, B, C, min=0, max=1), lambda a, b, c: a + b + c <= 1),
    (x("cardinality", A, B, min=0, max=2), lambda a, b, c: True),
    (x("and", A, x("constant", value="true")), lambda a, b, c: a),
]


@pytest.mark.parametrize(("formula", "occurs"), FORMULAS)
def test_connectives(formula, occurs):
    states = [state for state in itertools.product([False, True], repeat=3) if occurs(*state)]
    expected = sum(math.prod(p if on else 1 - p for p, on in zip(CHANCES, state, strict=True)) for state in states)
    assert results(model(define("gate", "top", formula), *EVENTS)) == close([expected])


EXPRESSIONS = [
    (x("exponential", 1e-16, TIME), -math.expm1(-8760e-16)),
    (x("exponential", 1e-16, 24), -math.expm1(-24e-16)),
    (x("GLM", 0, 1e-4, 2e-4, TIME), (1 - math.exp(-2.628)) / 3),
    (x("GLM", 0.2, 1e-4, 2e-4, TIME), (1 - 0.4 * math.exp(-2.628)) / 3),
    (x("Weibull", 2e4, 1.5, 0, TIME), -math.expm1(-(0.438**1.5))),
    (x("Weibull", 2e4, 1.5, 760, TIME), -math.expm1(-(0.4**1.5))),
    (x("Weibull", 9e3, 100, 0, TIME), -math.expm1(-((8760 / 9e3) ** 100))),
    (x("Weibull", 2e4, 1.5, 9000, TIME), 0),
    (x("periodic-test", 1e-5, 720, 100, TIME), -math.expm1(-20e-5)),
    (x("periodic-test", 1e-5, 730, 0, TIME), -math.expm1(-730e-5)),
    (x("periodic-test", 1e-5, 720, 9000, TIME), -math.expm1(-8760e-5)),
    (x("periodic-test", 1e-5, 730, 0, 1460), -math.expm1(-730e-5)),
    (x("periodic-test", 1e-5, 730, 0, 1500), -math.expm1(-40e-5)),
    (x("uniform-deviate", 0.1, 0.4), 0.25),
    (x("normal-deviate", 0.1, 0.01), 0.1),
    (x("lognormal-deviate", 0.01, 3, 0.95), 0.01),
    (x("lognormal-deviate", -4, 0.5), math.exp(-3.875)),
    (x("gamma-deviate", 3, 0.02), 0.06),
    (x("beta-deviate", 1, 7), 0.125),
    (x("histogram", 0.1, x("bin", 0.2, 1), x("bin", 0.6, 3)), 0.3375),
    (x("div", x("sub", 9, x("neg", -2), 1), x("mul", 2, x("add", 1, 2)), 4), 0.25),
    (x("mean", x("min", 0.1, 0.2), x("max", 0.1, 0.5)), 0.3),
    (x("div", x("mod", -7, 4), -10), 0.3),
    (x("div", x("pow", -2, 2), x("pi"), 2), 2 / math.pi),
    *((x(name, 0.3), getattr(math, name)(0.3)) for name in ("sinh", "tanh", "sin", "sqrt")),
    (x("div", x("log10", 2), x("cosh", 1), x("log", 3)), math.log10(2) / math.cosh(1) / math.log(3)),
    (x("ite", x("and", x("lt", 1, 2), x("not", x("eq", 1, 2))), 0.2, 0.3), 0.2),
    (x("switch", x("case", x("bool", value="false"), 0.1), x("case", x("geq", TIME, 10), 0.2), 0.3), 0.2),
]


@pytest.mark.parametrize(("expression", "expected"), EXPRESSIONS)
def test_expressions(expression, expected):
    assert results(model(TOP, define("basic-event", "a", expression))) == close([expected])


@pytest.mark.parametrize("repair", [0.05, 1e-4, 1e-3, 1.00001e-3, 1.0001e-3])
def test_periodic_test_with_repair_against_its_chain(repair):
    generator = mpmath.matrix([[-1e-3, 1e-3, 0], [0, 0, 0], [repair, 0, -repair]])  # up, failed unseen, in repair
    up = 1
    for stretch in (100, *[720] * 12, 20):
        up = (mpmath.matrix([[up, 0, 1 - up]]) * mpmath.expm(generator * stretch))[0]
    event = define("basic-event", "a", x("periodic-test", 1e-3, repair, 720, 100, TIME))
    assert results(model(TOP, event)) == close([1 - up], 1e-9)


def group(kind, *factors):
    members = x("members", *(x("basic-event", name=name) for name in "abc"))
    parts = members, x("distribution", x("exponential", 1e-4, TIME)), x("factors", *factors)
    return define("CCF-group", "g", *parts, model=kind)


GROUPS = [
    (group("beta-factor", x("factor", 0.1)), (0.9, 0, 0.1)),
    (group("MGL", x("factor", 0.3, level=3), x("factor", 0.1, level=2)), (0.9, 0.035, 0.03)),
    (group("alpha-factor", *(x("factor", a) for a in (0.8, 0.15, 0.05))), (0.64, 0.12, 0.12)),
]


@pytest.mark.parametrize(("definition", "shares"), GROUPS)
def test_common_causes_split_the_probability_at_the_mission_time(definition, shares):
    one, two, three = (1 + share * math.expm1(-0.876) for share in shares)
    text = model(define("gate", "top", x("or", A, B, C)), definition)
    assert results(text) == close([1 - one**3 * two**3 * three])


PLANT = model(
    define("gate", "top", x("label", "Pumps &amp; valves"), x("or", x("gate", name="left.g"), x("event", name="off"))),
    define("house-event", "off"),
    define("gate", "other", x("and", A, x("gate", name="left.g"))),
    define("basic-event", "a", 0.5),
    define(
        "component",
        "left",
        define("gate", "g", A),
        define("basic-event", "a", x("exponential", x("parameter", name="end"), TIME)),
        role="private",
    ),
    define("parameter", "end", x("div", 1, x("parameter", name="mean-life"))),
    define("parameter", "mean-life", 8760),
)


def test_roles_parameters_house_events_and_several_tops():
    assert results(PLANT) == close([1 - math.exp(-1), (1 - math.exp(-1)) / 2])
    assert results(PLANT, mission_time=10, mean_life=5, off=1) == close([1, (1 - math.exp(-2)) / 2])
    assert results(converted(PLANT, "m.xml").text) == results(PLANT)


def test_event_trees_are_passed_over():
    text = model(TOP, *EVENTS).replace("</opsa-mef>", define("event-tree", "e", x("initial-state")) + "</opsa-mef>")
    (warning,) = pysharpe.loads(text).run().warnings
    assert "event trees" in warning.message


def joined(*names):
    return f"<opsa-mef {XI}>" + "".join(f'<xi:include href="{name}"/>' for name in names) + "</opsa-mef>"


def test_includes():
    data = x("opsa-mef", x("model-data", *EVENTS))
    pointing = joined("my%20data.xml").replace("/>", ' xpointer="xpointer(/opsa-mef/*)"/>')
    make_files({"m.xml": joined("t.xml", "d/e.xml"), "t.xml": model(TOP), "d/e.xml": pointing, "d/my data.xml": data})
    assert [(each.value, each.file) for each in pysharpe.load("m.xml").run().records] == [(0.1, "t.xml")]
    assert [result.deck.name for result in pysharpe.batch(".", "out", jobs=1)] == ["m.xml"]
    make_files({"d/my data.xml": data.replace("0.1", "1.1")})
    with pytest.raises(pysharpe.DeckError, match=r"(?s)my data\.xml:1:.*outside"):
        pysharpe.load("m.xml").run()
    make_files({"d/e.xml": joined("../m.xml")})
    with pytest.raises(pysharpe.DeckError, match="includes itself"):
        pysharpe.load("m.xml").run()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "koi8-r", "shift_jis"])
def test_the_declared_encoding(encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?>\r\n' + model(define("gate", "Цепь", A), *EVENTS)
    Path("m.xml").write_bytes(text.encode(encoding))
    assert "Цепь" in pysharpe.load("m.xml").run().transcript


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (define("gate", "g", x("gate", name="a")), "gate 'a' is not defined"),
        (define("gate", "g", x("not", x("gate", name="g"))), "cycle g -> g"),
        (define("parameter", "p", x("parameter", name="p")), "cycle p -> p"),
        (define("gate", "g", x("atleast", A, B, min=3)), "'min' is 3"),
        (define("gate", "g", x("atleast", A, B, min=1, max=1)), "attribute 'max'"),
        (define("gate", "g", "<not>" * 200, A, "</not>" * 200), "limit"),
        (define("gate", "g", x("event", name="d")) + define("basic-event", "d"), "no probability"),
        (define("basic-event", "d", x("float", value="0,1")), "not a number"),
        (define("basic-event", "d", x("exponential", -1, -1)), "negative"),
        (define("basic-event", "d", x("extern-function", name="f")), "<extern-function>"),
        (define("basic-event", "d", x("periodic-test", *[1] * 10, TIME)), "11 arguments"),
        (define("substitution", "s"), "<define-substitution>"),
        (TOP + TOP, "defined twice"),
        ('<xi:include href="scheme:other.xml"/>', "only local files"),
        ('<xi:include href="missing.xml"/>', "no such file"),
        ("<a></b>", "bad XML"),
    ],
)
def test_errors_name_their_line_and_cause(line, cause):
    with pytest.raises(pysharpe.DeckError, match=re.escape(cause)) as caught:
        results(model(line, *EVENTS))
    assert (caught.value.file, caught.value.line) == ("m.xml", 3)


@pytest.mark.parametrize(
    ("definition", "cause"),
    [
        (group("phi-factor", x("factor", 1)), "phi-factor"),
        (group("MGL", x("factor", 0.1, level=3)), "count up from 2"),
        (group("beta-factor", x("factor", 1.5)), "outside"),
    ],
)
def test_bad_groups(definition, cause):
    with pytest.raises(pysharpe.DeckError, match=cause):
        results(model(TOP, definition))


@pytest.mark.parametrize("doctype", ['[<!ENTITY e "1">]', 'SYSTEM "local.dtd"'])
def test_entities_are_refused(doctype):
    with pytest.raises(pysharpe.DeckError, match="entities"):
        results(f"<!DOCTYPE opsa-mef {doctype}>" + model(TOP, *EVENTS).replace("0.1", "0.1&e;"))


def test_other_xml_and_trees_do_not_fail_a_folder_of_decks():
    make_files({"p.sharpe": "expr 1\nend\n", "p.out": " 1:   1.0000e+000\n", "report.xml": "<testsuites/>"})
    make_files({"p.dft": "toplevel a;", "part.xml": model(TOP)})
    assert command("check", ".").stdout.endswith(b"1 passed, 0 failed\n")
    assert [result.deck.name for result in pysharpe.batch(".", "out", jobs=1)] == ["p.sharpe"]


SAMPLES = [
    PLANT,
    *(model(define("gate", "top", formula), *EVENTS) for formula, _ in FORMULAS),
    *(model(TOP, define("basic-event", "a", expression)) for expression, _ in EXPRESSIONS),
    *(model(TOP, definition) for definition, _ in GROUPS),
]
PIECE = re.compile(r'<([\w-]+)[^<>]*>(?:<[^<>]*/>)*</\1>|(?<==)"[^"]*"')
PIECES = sorted({found[0] for text in SAMPLES for found in PIECE.finditer(text)})


def test_damaged_files_give_only_deck_errors():
    odd = st.text("a1 .,()\\$*<&-", max_size=4).map('"{}"'.format)

    @given(st.sampled_from(SAMPLES), st.integers(0, 999), st.sampled_from(["", *PIECES]) | odd, st.booleans())
    def check(text, at, new, everywhere):
        pieces = list(PIECE.finditer(text))
        old = pieces[at % len(pieces)]
        try:
            found = results(text.replace(old[0], new) if everywhere else text[: old.start()] + new + text[old.end() :])
        except pysharpe.DeckError as error:
            assert "internal error" not in error.message
            assert error.file == "m.xml"
        else:
            assert found and all(0 <= value <= 1 for value in found)

    check()
