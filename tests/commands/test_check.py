import shlex
from xml.etree import ElementTree

import pytest
from support import all_files, command, make_files, run

from pysharpe.report.compare import Tolerance, differences

LOOP = "\nt=1.000000\n      R(t):   9.9000e-001\n\nt=2.000000\n      R(t):   9.8000e-001\n"


def found(output, reference, excerpt=False, **tolerance):
    return list(differences(output, reference, Tolerance(**tolerance), excerpt))


@pytest.mark.parametrize(
    ("ours", "theirs", "tolerance", "agree"),
    [
        ("9.41568758e-001", "9.41568804e-01", {}, True),
        ("9.41568758e-001", "9.41568804e-01", {"relative": 0}, False),
        ("9.99999990e-001", "9.99999500e-001", {}, False),
        ("9.99999990e-001", "9.99999500e-001", {"absolute": 1e-6}, True),
        ("1.2346e+003", "1.2345e+003", {"relative": 0}, True),
        ("1.2347e+003", "1.2345e+003", {}, False),
        ("1.0000e-020", "2.0000e-020", {}, False),
        ("1.0000e-006", "0.0000e+000", {}, False),
        ("-1.0000e+000", "1.0000e+000", {}, False),
        ("1.0000e+000", "1.#QNAe+000", {}, False),
    ],
)
def test_tolerances(ours, theirs, tolerance, agree):
    assert (found(f" x:   {ours}\n", f"x: {theirs}", **tolerance) == []) == agree


def test_what_is_ignored():
    reference = (
        "Input parameters values: a=1\nOutput:\n-----\nt = 1.000000\nR(t) :9.9000e-01\nt=2.000000\nR(t): 9.8000e-01"
    )
    assert found(LOOP, reference) == []


def test_a_difference_shows_label_loop_numbers_and_error():
    assert found(LOOP, LOOP.replace("9.8000", "9.7000")) == [
        "line 6: R(t) at t = 2.000000: got 9.8000e-001, expected 9.7000e-001 "
        "(error 1.0e-02, relative 1.0e-02; allowed 1.0e-05)"
    ]


def test_missing_and_extra_lines_fail():
    assert found(LOOP, "hello\n" + LOOP) == ["line 1: missing from the output: hello"]
    assert found(LOOP + "hello", LOOP)[0].endswith(": hello")
    assert found(" f(1.0e+03):   1.0e+00", " f(1.1e+03):   1.0e+00")


def test_excerpts():
    assert found(LOOP, "t=2.000000\nR(t): 9.8000e-01", excerpt=True) == []
    assert found(LOOP, "R(t): 9.8000e-01", excerpt=True) == []
    assert found(LOOP, "t=1.000000\nR(t): 9.8000e-01", excerpt=True)
    assert found(LOOP, "t=2.000000\nt=1.000000", excerpt=True)
    assert found(LOOP, "\n-----\n", excerpt=True)


def test_an_excerpt_cannot_borrow_from_a_later_pass_or_model():
    nested = run("loop i,1,2\nloop j,1,1\nexpr j\nend\nif i > 1\nexpr 5\nend\nexpr i*7\nend").transcript
    assert found(nested, "i=1.000000\ni*7: 7.0000e+00\ni*7: 1.4000e+01", excerpt=True) == []
    assert found(nested, "i=1.000000\ni*7: 1.4000e+01", excerpt=True)
    assert found(nested, "i=1.000000\n5: 5.0000e+00", excerpt=True)
    formulas = run("block b(l)\ncomp x exp(l)\nend\nblock c\ncomp x exp(2)\nend\ncdf(b; 1)\ncdf(c)").transcript
    assert found(formulas, "CDF for system b:\nmean: 5.0000e-01", excerpt=True)
    assert found(formulas, "CDF for system c:\nmean: 5.0000e-01", excerpt=True) == []


def test_a_bind_in_a_loop_has_the_tolerance():
    assert found("     x <- 1234.567890", "x <- 1234.567899") == []
    assert found("     x <- 1234.567890", "x <- 1234.667890")


def test_update_then_pass_then_fail(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "a.in").write_text("loop i,1,9\nexpr i<2\nend\nend")
    (tmp_path / "sub" / "b.SHP").write_text("expr 2\nend")
    missing = command("check", tmp_path)
    assert (missing.returncode, missing.stderr.count(b"is missing")) == (2, 2)
    assert command("check", tmp_path, "--update").stdout.endswith(b"2 updated, 0 unchanged\n")
    assert command("check", tmp_path, "--exact").returncode == 0
    assert command("check", tmp_path, "--exact", "--exponent-digits", "2").returncode == 1
    (tmp_path / "a.out").write_text((tmp_path / "a.out").read_text().replace("0.0000e", "3.0000e"))
    failed = command("check", tmp_path, "--junit", tmp_path / "report.xml")
    assert (failed.returncode, failed.stdout.count(b"expected 3.0000e+000")) == (1, 5)
    assert b"and 3 more" in failed.stdout
    suite = ElementTree.parse(tmp_path / "report.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), suite.get("errors")) == ("2", "1", "0")
    assert "i<2 at i = 2" in suite.find("testcase/failure").text


def test_patterns_against_and_nothing_found(tmp_path):
    (tmp_path / "ex9.16").write_text("expr 1\nend")
    (tmp_path / "ex9.16.out").write_text("1: 1.0000e+00")
    assert command("check", tmp_path).returncode == 2
    assert command("check", tmp_path, "--pattern", "*").stdout.endswith(b"1 passed, 0 failed\n")
    (tmp_path / "other.txt").write_text("1: 2.0000e+00")
    assert command("check", tmp_path / "ex9.16", "--against", tmp_path / "other.txt").returncode == 1


def test_update_keeps_the_transcript_of_a_deck_that_fails(tmp_path):
    (tmp_path / "a.in").write_text("expr 1\nexpr x\nend")
    (tmp_path / "a.out").write_text("precious")
    assert command("check", tmp_path, "--update").returncode == 2
    assert (tmp_path / "a.out").read_text() == "precious"


DECK, RESULT = "expr 1\nend", "1: 1.0000e+00\n"


@pytest.mark.parametrize(
    ("pattern", "name"),
    [("{stem}.res", "a.res"), ("{name}.out", "a.in.out"), ("{stem}.out", "A.Out"), ("ref/{stem}.txt", "REF/A.TXT")],
)
def test_transcripts_by_pattern_and_in_any_case(cli, pattern, name):
    make_files({"d/a.in": DECK, f"d/{name}": RESULT})
    assert cli("check", "d", "--transcript", pattern, "--pattern", "*")[1].endswith("1 passed, 0 failed\n")


def test_a_name_in_another_case_must_be_beyond_doubt(cli):
    make_files({"a.in": DECK, "A.in": DECK, "a.out": RESULT, "b.in": DECK, "B.out": RESULT, "b.OUT": RESULT})
    if len(all_files()) < 6:
        pytest.skip("the file system ignores case")
    assert "A.out is missing" in cli("check", "A.in")[2]
    assert "B.out or b.OUT" in cli("check", "b.in")[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--transcript {base}.out", "only fields"),
        ("--transcript {stem", "only fields"),
        ("--transcript a.out", "--against"),
        ("--transcript {stem}.*", "wildcard"),
        ("--transcript {name}", "the deck itself"),
        ("--transcript {stem}.res --against a.out", "cannot go with"),
        ("--ignore (", "not a regular expression"),
        ("--ignore .", "drops every line"),
    ],
)
def test_bad_patterns(cli, arguments, cause):
    make_files({"a.in": DECK, "a.out": RESULT})
    status, _, err = cli("check", "a.in", *arguments.split())
    assert status == 2
    assert cause in err


@pytest.mark.parametrize("mode", [[], ["--excerpt"]])
def test_the_suggested_ignore_passes_a_banner(cli, mode):
    make_files({"a.in": DECK, "a.out": 'C:\\> sharpe "a.in"\n*****\n  SHARPE 1.3 (c)\n\n' + RESULT})
    status, out, _ = cli("check", "a.in", *mode)
    suggested = shlex.split(out.partition(", add ")[2].splitlines()[0])
    assert (status, cli("check", "a.in", *mode, *suggested)[0]) == (1, 0)


def test_ignore_is_not_suggested_for_results_and_keeps_line_numbers(cli):
    for transcript in ("2: 2.0000e+00\n" + RESULT, "SHARPE\n1: 3.0000e+00"):
        make_files({"a.in": DECK, "a.out": transcript})
        assert "--ignore" not in cli("check", "a.in")[1]
    assert "a.out, line 2: 1: got" in cli("check", "a.in", "--ignore", "^SHARPE")[1]
    make_files({"a.out": "SHARPE\n" + run("expr 1").transcript})
    assert cli("check", "a.in", "--exact", "--ignore", "^SHARPE$")[0] == 0


def test_a_deck_that_prints_nothing(cli):
    make_files({"a.in": "bind x 1\nend", "a.out": ""})
    assert "prints nothing" in cli("check", "a.in")[2]
    assert cli("check", "a.in", "--strict")[0] == 2


def test_strict(cli):
    make_files({"a.in": "expr 1", "a.out": RESULT, "b.in": DECK, "b.out": RESULT})  # a.in lacks its end
    for call in ([], ["check", "--junit", "r.xml"], ["batch", "--out-dir", "out"]):
        assert cli(*call, "a.in")[0] == cli(*call, "b.in", "--strict")[0] == 0
        status, _, err = cli(*call, "a.in", "--strict")
        assert (status, "1 warning, and --strict allows none" in err) == (2, True)
    assert "--strict" in ElementTree.parse("r.xml").find("testsuite/testcase/error").get("message")
    assert cli("a.in", "--strict")[1].encode() == cli("b.in")[1].encode() == all_files()["out/a.out"]
