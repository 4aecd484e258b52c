import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import command

import pysharpe
from pysharpe.batching import pool

ENDLESS = "bind n 0\nwhile n >= 0\nbind n n + 1\nend\nend"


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


def test_a_dask_cluster(decks, tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        results = pysharpe.batch(decks, tmp_path / "out", executor=client.get_executor(), overrides={"x": "2*3"})
    assert [result.error and result.error.message for result in results] == [None, "division by zero", None]
    assert results[2].output.read_text().startswith(" x:   6.0000e+000")
