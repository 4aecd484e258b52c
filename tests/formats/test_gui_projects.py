"""Small projects in the format of SHARPE's GUI, against closed forms."""

import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import all_files, close, command, make_files

import pysharpe
from pysharpe.formats import converted


def records(*texts):
    return "\n\n".join(text.replace("|", "\n") for text in texts) + "\n"


def event(name, label):
    return f"Event:|Name: {name}|X, Y: 1,2|typeEvent: basic|Name Label: {label}|Hierarchy: null|Value Hierarchy: []"


def arc(source, target, kind):
    return f"Arc:|Type: Regular|Multiplicity: 1|Src: {source}|Dest: {target}|Choice Input: Constant|TypeIO: {kind}"


FILES = {
    "p.rgl": records(
        "Model Name : p|Owner : x|Comment : see|SubModel : none||CommentEnd",
        "SubModel : unit|Type : Markov Model",
        "SubModel : tree|Type : Fault tree Model",
        "SubModel : blank|Type : Fault tree Model",
        "SubModel : line|Type : Reliability block diagrams Model",
        "SubModel : net|Type : SRN Model",
        "Function:|Name:works|Number Parameter:0|Body number of lines:5|if(#(up) >= 1)|1|else|0|end",
    ),
    "p_unit.mkv": records(
        "Type: Markov|Number of nodes: 9|Node:|Name: A",
        "Node:|Name: B",
        "Node:|Name: C",
        "Arc:|Source: A|Dest: B|Rate: 1/4",
        "Arc:|Source: B|Dest: C|Rate: 1/3",
        "Arc:|Source: C|Dest: A|Rate: 1.0e+00",
        "Output:|Output name: Steady-state availability|Time: null|State: A|Grid values: 0|Up_Down_config: c"
        "|InitProb_config: null|Name Up: other|Values Up: [C]|Name Up: c|Values Up: [A, B]"
        "|Name Down: c|Values Down: [C]",
    ),
    "p_tree.flt": records(
        "Type: Fault Tree",
        "SubModel:|Name: tree",
        "Top Event:|Name: Failure|BottomGate: g",
        *(event(f"ev{n}", "pump") for n in range(3)),
        "Gate:|Name: g|typeObject: And|vChildren: [ev0, ev1, ev2]|valK: 0",
        "Component:|Name:pump|Type compo:basic|Event list:[ev9]|Distribution:0|Val0:0.5|Val1:null",
        "Output:|Output name: Reliability|Time: 0,2,2|Output name: Mean time to failure (MTTF)|Time: null",
    ),
    "p_blank.flt": records("Type: Fault Tree", "Top Event:|BottomGate: null", "Output:|Outputs created: 0"),
    "p_line.rbd": records(
        "Type: Reliability block diagrams",
        "SubModel:|Name: line|System: s",
        "Block:|Name: b0|K, N: 1,1|Hierarchy: unit|Value Hierarchy: [Operational Availability, A, , , ]",
        "Block:|Name: b1|K, N: 1, 1|Hierarchy: unit|Value Hierarchy: [Operational Availability, B, , , ]",
        "Structure:|Name: s|Type Structure: series|Vector structure:[b0, b1]",
        "Output:|Output name: Steady-State Availability|Time: null",
    ),
    "p_net.srn": records(
        "Type: SRN Model",
        "Place:|Name: up|Token: 2|Dest: stale|Arc:arc9",
        "Place:|Name: down|Token: 0",
        "Place:|Name: done|Token: 0",
        "Timed:|Name: fail|Place Dependent: up|Value Transition: 1|Priority: 99|Choice Input: Place dependent",
        "Timed:|Name: mend|Place Dependent: null|Value Transition: 4|Guard: null|Choice Input: Constant",
        "Immediate:|Name: back|Probability: 0.5|Value Transition: 10|Priority: 10",
        *(arc(*ends, "input") for ends in [("up", "fail"), ("down", "mend"), ("done", "back")]),
        *(arc(*ends, "output") for ends in [("fail", "down"), ("mend", "done"), ("back", "up")]),
        "Output:|Output name: Expected reward rate in steady-state|Time: null|State: works",
    ),
}
Q = 1 - math.exp(-1)
EXPECTED = [7 / 8, 1, 1 - Q**3, 11 / 3, 4 / 8 * 3 / 8, 12 / 13]
DECK = "expr 1\nend\n"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_files(FILES)


def edit(file, *pairs):
    text = FILES[file]
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new.replace("|", "\n"))
    make_files({file: text})


def results(path="p.rgl", **overrides):
    run = pysharpe.load(path).run(overrides)
    kept = pysharpe.loads(converted(Path(path).read_text("utf-8"), path).text).run(overrides)
    assert kept.transcript == run.transcript
    return [record.value for record in run.records]


def error(path="p.rgl"):
    with pytest.raises(pysharpe.DeckError) as caught:
        pysharpe.load(path).run()
    return caught.value


def test_a_project_prints_its_outputs():
    assert results() == close(EXPECTED)
    assert not pysharpe.load("p.rgl").run().warnings


@pytest.mark.parametrize(
    ("file", "changes", "at", "expected"),
    [
        ("p_tree.flt", ("And", "Or"), 3, 2 / 3),
        ("p_tree.flt", ("And", "KofN", "valK: 0", "valK: 2"), 3, 2 / 3 + 1),
        ("p_tree.flt", ("compo:basic", "compo:repeat"), 3, 2),
        ("p_tree.flt", ("name: Reliability", "name: Unreliability"), 2, Q**3),
        ("p_tree.flt", ("0,2,2", "2"), 1, 1 - Q**3),
        ("p_tree.flt", ("pump", "g"), 3, 11 / 3),
        ("p_tree.flt", ("pump", "*a $(b); \\"), 3, 11 / 3),
        ("p_line.rbd", ("series", "parallel"), 4, 1 - 4 / 8 * 5 / 8),
        ("p_line.rbd", ("1,1", "1,3"), 4, 7 / 8 * 3 / 8),
        ("p_line.rbd", ("Steady-State Availability", "Steady-State Unavailability"), 4, 13 / 16),
        ("p_unit.mkv", ("availability", "unavailability"), 0, 1 / 8),
        ("p_unit.mkv", (": C", ": ftree", "[C]", "[ftree]"), 0, 7 / 8),
        ("p_net.srn", ("down", "a b", "done", "a_b", "mend", "end"), 5, 12 / 13),
        ("p_net.srn", ("Priority: 99", "Guard: #(down) < 1"), 5, 1),
        ("p_net.srn", ("Priority: 99", "Guard: works"), 5, 12 / 13),
        ("p_net.srn", ("in steady-state\nTime: null", "at time t|Time: 0"), 5, 1),
        ("p_net.srn", ("Expected reward rate in steady-state", "Steady-state throughput", "works", "mend"), 5, 20 / 13),
        ("p.rgl", ("lines:5", "lines:2"), 5, 12 / 13),
    ],
)
def test_variations(file, changes, at, expected):
    edit(file, *changes)
    assert results()[at] == close(expected)


def test_an_inhibitor_arc():
    edit("p_net.srn", "Output:", "Arc:|Type: Inhibitor|Multiplicity: 1|Src: down|Dest: fail||Output:")
    assert results()[5] == close(1)


def test_our_names_hide_none_of_the_users():
    edit("p_tree.flt", "Val0:0.5", "Val0:t*MTTF_tree")
    assert results(t=0.25, MTTF_tree=2) == close(EXPECTED)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("p_tree.flt", "Distribution:0", "Distribution:3", "'Distribution'"),
        ("p_tree.flt", "Val1:null", "Val1:2", "'Val1'"),
        ("p_tree.flt", "Val1:null", "Coverage:2", "'Coverage'"),
        ("p_tree.flt", "Val0:0.5", "Val0:0,5", "'Val0'"),
        ("p_tree.flt", "Val0:0.5", "Val0:-1", "-1"),
        ("p_tree.flt", "ev2]", "g]", "two places"),
        ("p_tree.flt", "ev2]", "ev7]", "'ev7'"),
        ("p_unit.mkv", "1/4", "1/4\\", "'Rate'"),
        ("p_unit.mkv", "1/4", "1/mttf", "'mttf' has no value"),
        ("p_unit.mkv", "config: null", "config: c", "'InitProb_config'"),
        ("p_unit.mkv", "Steady-state availability", "Downtime", "'Output name'"),
        ("p_line.rbd", "series", "bridge", "'Type Structure'"),
        ("p_line.rbd", "Operational Availability, A", "Reliability, A", "'Value Hierarchy'"),
        ("p_net.srn", "Transition: 4", "Transition: 4 guard 0", "'Value Transition'"),
        ("p_net.srn", "Input: Place dependent", "Input: Constant", "disagrees"),
        ("p.rgl", "Parameter:0", "Parameter:1", "'Number Parameter'"),
        ("p.rgl", "SRN Model", "Graph Model", "'Type'"),
        ("p.rgl", ": net", ": ../net", "is missing"),
        ("p.rgl", "#(up)", "#(upp)", "upp"),
    ],
)
def test_errors_point_into_the_users_file(file, old, new, cause):
    edit(file, old, new)
    found = error()
    assert (found.file, found.line) == (file, FILES[file].partition(old)[0].count("\n") + 1)
    assert cause in found.message


def test_a_fault_in_a_rate_has_its_column():
    edit("p_unit.mkv", "1/4", "1/mttf")
    assert error().column == len("Rate: 1/m")


@pytest.mark.parametrize("more", ["include other.in", "expr 5", "format 8|end", "func g()|1"])
def test_a_function_cannot_bring_in_statements(more):
    make_files({"other.in": "func g()\n1\nend\n"})
    edit("p.rgl", "0\nend", f"0|end|end|{more}")
    assert error().file == "p.rgl"


def test_a_chain_that_absorbs_has_no_availability():
    edit("p_unit.mkv", "1.0e+00", "0")
    assert "no arc leaves 'C'" in error().message


def test_an_unfinished_model_without_outputs_is_left_out():
    edit("p_blank.flt", "Output:", event("ev0", "null") + "|Output:")
    assert results() == close(EXPECTED)
    assert [warning.file for warning in pysharpe.load("p.rgl").run().warnings] == ["p_blank.flt"]


def test_lone_models():
    assert results("p_tree.flt") == close(EXPECTED[1:4])
    assert pysharpe.loads(FILES["p_unit.mkv"]).run().records[0].value == close(7 / 8)
    assert "needs the submodel 'unit'" in error("p_line.rbd").message
    assert "needs the function 'works'" in error("p_net.srn").message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(encoding):
    for name, text in FILES.items():
        Path(name).unlink()
        saved = text.replace("pump", "pömp").replace("\n", " \r\n").encode(encoding)
        Path(name.upper().replace("P.RGL", "renamed.rgl")).write_bytes(saved)
    assert [record.value for record in pysharpe.load("renamed.rgl").run().records] == close(EXPECTED)


def test_as_deck_and_draw():
    deck = command("p.rgl", "--as-deck").stdout
    assert command(stdin=deck).stdout == command("p.rgl").stdout != b""
    assert command("--as-deck", stdin=deck).stdout == deck
    assert b"pump" in command("draw", "-", stdin=FILES["p_tree.flt"].encode()).stdout


def test_a_project_runs_once_and_is_not_overwritten():
    assert [result.deck.name for result in pysharpe.batch(".", ".", patterns="*", jobs=1)] == ["p.rgl"]
    assert command("check", ".").stdout.endswith(b"1 passed, 0 failed\n")
    before = all_files()
    assert command("check", "p_tree.flt", "--update", "--against", "p_unit.mkv").returncode == 2
    assert all_files() == before


def test_a_project_does_not_fail_a_folder_of_decks():
    make_files({"p.sharpe": DECK, "p.out": " 1:   1.0000e+000\n", "q.rgl": "Model Name : q\nOdd: 1\n"})
    assert command("check", ".").stdout.endswith(b"1 passed, 0 failed\n")
    assert command("batch", ".", "--out-dir", "out", "-j1").stdout.endswith(b"1 written, 0 failed\n")
    assert Path("out/p.out").read_text().startswith(" 1:")


LINES = sorted({line for text in FILES.values() for line in text.split("\n")})
VALUES = st.sampled_from([line.partition(":")[2] for line in LINES]) | st.text("a1 ,[]()\\$*#:{-", max_size=5)


def test_damaged_files_give_only_deck_errors():
    @given(st.sampled_from(sorted(FILES)), st.integers(0, 999), st.sampled_from(LINES), st.none() | VALUES)
    def check(file, at, other, value):
        lines = FILES[file].split("\n")
        at %= len(lines)
        lines[at] = other if value is None else f"{lines[at].partition(':')[0]}:{value}"
        make_files(FILES | {file: "\n".join(lines)})
        try:
            pysharpe.load("p.rgl").run()
        except pysharpe.DeckError as found:
            assert "internal error" not in found.message
            assert found.file in FILES

    check()
