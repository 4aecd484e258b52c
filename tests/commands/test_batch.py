import json
import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, command

import pysharpe
from pysharpe.batching import pool
from pysharpe.batching.jobs import Job
from pysharpe.batching.transport import packed
from pysharpe.interpreter.options import Options
from pysharpe.syntax.parser import parse_text

ENDLESS = "bind n 0\nwhile n >= 0\nbind n n + 1\nend\nend"
DEEP = "if 1 > 0\n" * 90 + f"expr {'(1 + ' * 300}1{')' * 300}\n" + "end\n" * 91


@pytest.fixture
def decks(tmp_path):
    (tmp_path / "decks" / "sub").mkdir(parents=True)
    for name, text in {
        "a.in": "bind x 1\nexpr x\nend",
        "bad.in": "expr x\nexpr 1/0\nend",
        "sub/a.inp": "expr x\nend",
    }.items():
        (tmp_path / "decks" / name).write_text(text)
    return tmp_path / "decks"


def files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_it_keeps_folders_and_goes_on_past_failures(decks, tmp_path):
    (decks / "b.in").write_text("expr x\n" + ENDLESS)
    done = command("batch", "decks", "--out-dir", "out", "-j", "2", "--timeout", "2", "--set", "x=5", cwd=tmp_path)
    assert done.returncode == 2
    assert [line.split()[1] for line in done.stdout.decode().splitlines()[:-1]] == [
        os.path.normpath(f"decks/{f}") for f in files(decks)
    ]
    assert b"timed out after 2 seconds" in done.stderr
    assert files(tmp_path / "out") == ["a.out", "bad.out.partial", "sub/a.out"]
    assert (tmp_path / "out" / "a.out").read_text().startswith(" x:   5.0000e+000")


def test_progress_shows_on_a_terminal(decks, tmp_path):
    pytest.importorskip("termios", reason="needs a Unix terminal")
    screen, terminal = os.openpty()
    arguments = [sys.executable, "-m", "pysharpe", "batch", decks, "--out-dir", tmp_path / "out", "--set", "x=1"]
    done = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=terminal)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        assert b"ran 1 of 3 decks" in shown.read(4096)
    assert b"ran " not in done.stdout


def test_it_goes_on_past_a_dead_worker(decks, tmp_path, monkeypatch):
    run = pool._Worker.run

    def killing(worker, job, timeout):
        if job.path.endswith("bad.in"):
            worker._started().kill()
        return run(worker, job, timeout)

    monkeypatch.setattr(pool._Worker, "run", killing)
    results = pysharpe.batch(decks, tmp_path / "out", jobs=1, overrides={"x": 2})
    assert [result.error and "worker died" in result.error.message for result in results] == [None, True, None]


def test_it_overwrites_neither_a_deck_nor_another_result(tmp_path):
    for name in ("a.in", "a.out", "b.in", "b.shp"):
        (tmp_path / name).write_text("expr 1\nend")
    results = pysharpe.batch(sorted(tmp_path.iterdir()), tmp_path)
    assert [result.error is None for result in results] == [False, False, True, False]
    assert (tmp_path / "a.out").read_text() == "expr 1\nend"


@pytest.mark.parametrize("timeout", [None, 3])
def test_any_executor(decks, tmp_path, timeout):
    with ThreadPoolExecutor(2) as executor:
        results = pysharpe.batch(decks, tmp_path / "out", executor=executor, output_format="json", timeout=timeout)
    assert [result.error and result.error.line for result in results] == [None, 1, 1]
    assert json.loads(results[0].output.read_text())["decks"][0]["results"][0]["value"] == 1


LOOPBACK_ONLY = """
import os, sys

def refuse_others(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if host not in ("127.0.0.1", "::1", "localhost"):
        print(event, host, file=sys.stderr, flush=True)
        os._exit(3)

sys.addaudithook(refuse_others)
"""


def test_the_manuals_dask_cluster_stays_on_loopback_and_carries_any_deck(tmp_path):
    """In a new process, since it matters that Dask is imported after us."""
    pytest.importorskip("distributed")
    (folder := tmp_path / "examples" / "blocks").mkdir(parents=True)
    (folder / "a.in").write_text("expr 1 +* 2\nend")
    (folder / "b.in").write_text(DEEP)
    (folder / "c.in").write_text("func f(n) f(n + 1)\nexpr f(1)\nend")
    example = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text())[-1].partition("assert")[0]
    program = (
        f"import pysharpe.batching.pool{LOOPBACK_ONLY}{example}print(*(r.error and r.error.line for r in results))"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.split()) == (0, ["1", "None", "1"]), done.stderr
    assert "3.0100e+002" in (tmp_path / "results" / "b.out").read_text()


def test_a_syntax_error_leads_to_no_parser():
    assert parse_text("expr 1 +* 2\nend", "deck.in").fault.__context__ is None


def test_a_deep_deck_reaches_a_worker_with_a_timeout(tmp_path):
    (tmp_path / "a.in").write_text(DEEP)
    with ThreadPoolExecutor(1) as executor:
        (result,) = pysharpe.batch(tmp_path / "a.in", tmp_path / "out", executor=executor, timeout=60)
    assert not result.error
    assert "3.0100e+002" in result.output.read_text()


class TestStartingAWorker:
    @pytest.fixture
    def start_with(self, tmp_path, monkeypatch):
        def run(code):
            (tmp_path / "sitecustomize.py").write_text(code)
            (tmp_path / "a.in").write_text("expr 7\nend")
            monkeypatch.syspath_prepend(tmp_path)
            return pysharpe.batch(tmp_path / "a.in", tmp_path / "out", jobs=1)[0]

        return run

    def test_what_it_prints_does_no_harm(self, start_with):
        result = start_with(
            "import os, sys\nprint('held back')\nos.write(1, b'banner\\n' * 20000 + b'no newline')\n"
            "sys.addaudithook(lambda event, what: event == 'open' and 'a.in' in str(what[0]) and os.write(1, b'late'))"
        )
        assert not result.error
        assert "7.0000e+000" in result.output.read_text()

    def test_a_failure_gives_its_cause(self, start_with):
        message = start_with("import sys\nsys.modules['lark'] = None").error.message
        assert re.search("could not start.*status 1.*lark", message)

    def test_a_missing_python(self, start_with, monkeypatch, tmp_path):
        monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
        assert "could not start" in start_with("").error.message


def test_a_worker_ends_in_mid_deck_when_its_pipe_closes(tmp_path):
    """As on Windows, the worker's parent seems to live on."""
    (tmp_path / "a.in").write_text(ENDLESS)
    worker = pool._Worker()
    process = worker._started()
    try:
        pickle.dump(packed(Job(str(tmp_path / "a.in"), Options(), "text", 3)), process.stdin)
        process.stdin.flush()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.3)
        process.stdin.close()
        assert process.wait(20) == 1
    finally:
        worker.stop()
