"""Windows, by simulating its behaviour, and streams that are closed."""

import io
import ntpath
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import all_files, make_files

from pysharpe.batching import discovery

DECK = "block b\ncomp c exp(1)\nend\nbind x 1\nexpr x\nend"


def test_nul_is_a_terminal_without_a_size(cli, monkeypatch):
    make_files({"a.in": DECK})
    with open(os.devnull, "w") as nul, monkeypatch.context() as patch:
        patch.setattr(nul, "isatty", lambda: True)
        patch.setattr(sys, "stderr", nul)
        assert cli("batch", "a.in", "--out-dir", "out")[0] == 0


def test_wildcards_are_expanded_in_paths_alone(cli):
    make_files({"d[1]/a.in": DECK, "d[1]/b.in": DECK, "x=2and3": ""})
    assert cli("d[1]/*.in", "--set", "x=2*3")[1].count("6.0000e+000") == 2
    assert cli("check", "d*/?.in", "--update")[1].endswith("2 updated, 0 unchanged\n")
    assert cli("batch", "d*/[ab].in", "--out-dir", "out")[1].endswith("2 written, 0 failed\n")
    assert "digraph" in cli("draw", "d*/a.in")[1]
    assert "matches 2" in cli("draw", "d*/*.in")[2]
    assert cli("*.shp")[2].startswith("*.shp: error")


def test_a_name_with_brackets_is_no_pattern(cli):
    make_files({"a[1].in": "expr 5\nend", "a1.in": "expr 7\nend"})
    assert cli("a[1].in")[1].startswith(" 5:")


def test_a_batch_across_drives(cli, monkeypatch):
    make_files({"a.in": DECK, "b.in": DECK})
    drives = {"a.in": r"C:\decks\a.in", "b.in": r"\\server\share\b.in"}
    path = SimpleNamespace(**vars(os.path))
    path.abspath = lambda name: drives.get(str(name), name)
    path.commonpath = lambda _: ntpath.commonpath(list(drives.values()))
    monkeypatch.setattr(discovery, "os", SimpleNamespace(path=path))
    assert cli("batch", "a.in", "b.in", "--out-dir", "out")[0] == 0
    assert set(all_files()) == {*drives, "out/C/decks/a.out", "out/server/share/b.out"}


@pytest.mark.parametrize(("platform", "keys"), [("win32", "Ctrl-Z, Enter"), ("linux", "Ctrl-D")])
def test_the_keys_that_end_a_typed_deck(cli, monkeypatch, platform, keys):
    monkeypatch.setattr(
        "pysharpe.cli.run.sys", SimpleNamespace(platform=platform, stdin=SimpleNamespace(isatty=lambda: 1))
    )
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(b"expr 1\nend")))
    assert keys in cli()[2]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a Unix shell to close the streams")
@pytest.mark.parametrize(
    ("call", "status", "out", "err"),
    [
        ("<&-", 2, b"", b"cannot read standard input"),
        ("0>/dev/null", 2, b"", b"cannot read standard input"),
        ("a.in >&-", 2, b"", b"standard output is closed"),
        ("a.in 2>&-", 0, b" 1:", b""),
        ("a.in 2</dev/null", 0, b" 1:", b""),
        ("--nonsense 2>&-", 2, b"", b""),
        ("batch a.in --out-dir out <&- 2>&-", 0, b"ok ", b""),
    ],
)
def test_closed_streams(tmp_path, call, status, out, err):
    Path(tmp_path, "a.in").write_text("expr 1\n")  # it warns of its missing end
    done = subprocess.run(["sh", "-c", f'"$0" -m pysharpe {call}', sys.executable], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout[:3]) == (status, out)
    assert err in done.stderr
    assert b"Traceback" not in done.stderr
