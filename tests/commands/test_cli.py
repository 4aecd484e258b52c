"""The default command, and its output as data and pictures."""

import csv
import io
import json
import re
import signal
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from support import ROOT, command, make_files

import pysharpe
from pysharpe import events
from pysharpe.report.data import JsonDocument
from pysharpe.report.plots.scales import wants_log_axis

SWEEP = b"bind k 2\nloop a,1,2\nloop t,0,3\nexpr -a+t*k/3\nend\nend\nexpr 1/2\nend\n"


def test_decks_run_independently_and_in_order(tmp_path):
    (tmp_path / "a.in").write_text("bind x 1\nexpr x\nend")
    (tmp_path / "b.in").write_text("expr 2, x\nend")
    done = command("a.in", "b.in", "missing.in", "-", "--exponent-digits", "2", stdin=b"expr 3\nend", cwd=tmp_path)
    assert re.findall(rb"\S+e\+00\n", done.stdout) == [b"1.0000e+00\n", b"2.0000e+00\n", b"3.0000e+00\n"]
    assert done.returncode == 2
    assert re.search(rb"(?s)^b.in:1:9: error: 'x' has no value.*missing.in: error: cannot read", done.stderr)


def test_what_precedes_a_syntax_error_is_printed():
    done = command(stdin=b"expr 1\nexpr 1 +\nend")
    assert (done.returncode, done.stdout[:4], done.stderr[:19]) == (2, b" 1: ", b"<stdin>:2:9: error:")


def test_sharpes_own_flags_are_accepted():
    deck = b"markov m\na b 1\nend\nend\nexpr mean(m)\nend"
    done = command("-v", "-f", "-pn", "-po", "-e1", "-e2", "-vo", "-ss", "-su", "-sc", stdin=deck)
    assert (done.returncode, done.stdout) == (0, command(stdin=deck).stdout)
    assert done.stderr.splitlines() == [b"m: 2 states, acyclic"]


def test_version_help_and_bad_calls():
    assert command("--version").stdout == f"pysharpe {pysharpe.__version__}\n".encode()
    for name in ([], ["check"], ["batch"], ["draw"]):
        assert b"Example" in command(*name, "--help").stdout
    for arguments in (["--nonsense"], ["--set", "x"], ["--plot", "x.gif"], ["--max-states", "0"], ["check"]):
        done = command(*arguments)
        assert (done.returncode, done.stdout) == (2, b"")


@pytest.mark.parametrize(
    "stop",
    [
        lambda process: process.stdout.close(),
        pytest.param(
            lambda process: process.send_signal(signal.SIGINT),
            marks=pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process"),
        ),
    ],
)
def test_a_closed_pipe_and_ctrl_c_end_quietly(stop):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (a background job ignores it)
    before = None if sys.platform == "win32" else restore
    with subprocess.Popen([sys.executable, "-m", "pysharpe"], preexec_fn=before, **pipes) as process:
        process.stdin.write(b"loop i,1,1e8\nexpr i\nend\nend")
        process.stdin.close()
        assert process.stdout.read(12) == b"\ni=1.000000\n"
        stop(process)
        while not process.stdout.closed and process.stdout.read(1 << 20):
            pass
        assert (process.stderr.read(), process.wait()) in ((b"", 130), (b"", 141))


def test_a_small_deck_imports_nothing_heavy():
    deck = ROOT / "examples" / "availability" / "parallel_repair.in"
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "pysharpe", deck], capture_output=True, text=True)
    assert "numpy" in done.stderr
    assert not re.search("scipy|mpmath|oxidd|matplotlib", done.stderr)


def test_json_is_whole_and_exact_even_after_an_error():
    done = command("--output-format", "json", "--set", "k=1/7", stdin=SWEEP.replace(b"1/2", b"1/0"))
    document = json.loads(done.stdout, parse_constant=pytest.fail)
    (deck,) = document["decks"]
    assert (done.returncode, document["format_version"], deck["error"]["line"]) == (2, 1, 7)
    expected = {"type": "value", "label": "-a+t*k/3", "value": -2 + 3 * (1 / 7) / 3, "indices": {"a": 2, "t": 3}}
    assert deck["results"][-1] == expected | {"file": "<stdin>", "line": 4}


def test_json_keeps_every_key_of_format_version_1():
    deck = (
        b"echo hi\nblock b\ncomp x exp(2)\nend\ncdf(b)\nmincuts(b)\npqcdf(b)\neval(b) 0 0 1\nloop i,1,1\nbind y i\nend"
    )
    (found,) = json.loads(command("--output-format", "json", stdin=deck).stdout)["decks"]
    terms = [{"coefficient": [a, 0], "power": 0, "exponent": [b, 0]} for a, b in ((1, 0), (-1, -2))]
    masses = {"at_zero": 0, "continuous": 1, "at_infinity": 0, "mean": 0.5, "variance": 0.25}
    expected = [
        {"type": "text", "text": " hi", "indices": {}, "file": "<stdin>", "line": 1},
        {"type": "formula", "kind": "cdf", "model": "b", "state": None, "probability": None, "terms": terms} | masses,
        {
            "type": "sets",
            "kind": "cut",
            "model": "b",
            "count": 1,
            "orders": [{"order": 1, "count": 1}],
            "sets": [["x"]],
        },
        {"type": "products", "model": "b", "products": [[{"event": "x", "failed": True}]]},
        {"type": "value", "label": "cdf(b)", "value": 0, "indices": {"t": 0}},
        {"type": "bind", "name": "y", "value": 1, "indices": {"i": 1}},
    ]
    assert [
        {key: result[key] for key in keys} for result, keys in zip(found["results"], expected, strict=True)
    ] == expected
    assert found["warnings"][0].keys() >= {"message", "file", "line", "column"}


def test_csv_keeps_labels_as_text():
    rows = list(csv.reader(io.StringIO(command("--output-format", "csv", stdin=SWEEP).stdout.decode())))
    assert rows[0] == ["file", "line", "label", "a", "t", "value"]
    assert rows[2] == ["<stdin>", "4", "'-a+t*k/3", "1.0", "1.0", repr(-1 + 2 / 3)]
    assert rows[-1] == ["<stdin>", "7", "'1/2", "", "", "0.5"]


def test_plots_have_a_curve_for_each_expression_and_outer_index(tmp_path):
    deck = b"markov m<&\ns1 s2 1\nend\nend\nloop i,1,2\nloop t,0,5\n"
    deck += b"expr value(t; m<&, s$i)+value(t; m<&, s$i), t\nend\nend\neval(m<&) 0 1 .5\nend"
    assert command("--plot", tmp_path / "p.svg", stdin=deck).returncode == 0
    text = " ".join(" ".join(ElementTree.parse(tmp_path / "p.svg").getroot().itertext()).split())
    for label in ("value(t; m<&, s$i)+value(t; m<&, s$i), i = 1", "t, i = 2", "cdf(m<&)"):
        assert label in text
    assert command("--plot", tmp_path / "p.pdf", stdin=deck).returncode == 0
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")


def test_a_loop_that_runs_again_and_values_too_large_to_plot(tmp_path):
    deck = b"bind n 0\nwhile n < 2\nbind n n+1\nloop t,1,3\nexpr n*t\nexpr -1e308\nend\nend\nend"
    done = command("--plot", tmp_path / "p.svg", stdin=deck)
    assert (done.returncode, done.stderr.splitlines()) == (
        0,
        [b"pysharpe: warning: the plot leaves out values beyond 1e+250"],
    )
    assert "n*t, run 2" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def test_nothing_to_plot_is_an_error_that_keeps_the_output(tmp_path):
    done = command("--plot", tmp_path / "p.png", stdin=b"expr 1\nend")
    assert (done.returncode, done.stdout[:3], list(tmp_path.iterdir())) == (2, b" 1:", [])


def test_a_log_axis_where_the_values_call_for_it():
    t = np.linspace(0, 1, 1001)
    assert wants_log_axis([np.exp(-30 * t)])
    assert wants_log_axis([t * 1e-6, t])
    assert not wants_log_axis([t, 1 - t])
    assert not wants_log_axis([np.exp(-30 * t) - 0.5])


@pytest.mark.parametrize("question", ["x", "f(1)", "mean(b)"])
def test_a_deck_that_needs_an_earlier_one_is_told_of_include(cli, question):
    model = "bind x 1\nfunc f(t) t\nblock b\ncomp c exp(1)\nend\nend"
    make_files({"d/model.in": model, "d/ask.in": f"expr {question}\nend", "d/typo.in": "expr y\nend"})
    assert "'include model.in'" in cli("d/model.in", "d/ask.in")[2]
    assert "include" not in cli("d/model.in", "d/typo.in")[2]
    make_files({"d/ask.in": f"include model.in\nexpr {question}\nend"})
    assert cli("d/ask.in")[0] == 0


@pytest.mark.parametrize(
    ("count", "read"), [(10**4300 - 1, 10**4300 - 1), (10**4300, "1" + "0" * 4300)], ids=["int", "str"]
)
def test_json_with_a_huge_count_of_sets_can_be_read(count, read):
    document = JsonDocument((parts := []).append)
    document.write(events.MinimalSets("cut", "m", ((9, count),), ()), events.Origin("a.in", 1, (), events.Style()))
    found = json.loads(parts[-1])
    assert found["count"] == found["orders"][0]["count"] == read


def test_the_ci_job_needs_nothing_that_forks_lack():
    assert not re.search(r"\{\{\s*(vars|secrets)\.", (ROOT / "docs" / "command-line.md").read_text("utf-8"))
