"""Nothing that is written replaces a user's own file."""

import os
from pathlib import Path

import pytest
from support import all_files, make_files

from pysharpe.batching.guard import TRANSCRIPT, Guard
from pysharpe.errors import DeckError

DECK, SHARPES = "bind x 1\nexpr x\nend", "x:   1.0000e+00\r\n"
FOLDER = {"a.in": DECK, "a.out": SHARPES, "b.in": DECK, "b.out": SHARPES, "ex9.16": DECK, "notes.txt": "To do"}


@pytest.mark.parametrize("victim", [*FOLDER, "new.in", "A.IN", "."])
@pytest.mark.parametrize("path", ["b.in", "empty"])
def test_junit_replaces_no_other_kind_of_file(cli, victim, path):
    make_files(FOLDER)
    os.mkdir("empty")
    before = all_files()
    status, out, err = cli("check", "--junit", victim, path)
    assert (status, out, all_files()) == (2, "", before)
    assert err.startswith(f"{victim}: error")


def test_reports_and_plots_replace_their_own_kind(cli):
    make_files(FOLDER | {"r.xml": "", "loop.in": "loop t,1,2\nexpr t\nend\nend"})
    for _ in range(2):
        assert cli("check", "a.in", "--junit", "r.xml")[0] == cli("loop.in", "--plot", "p.svg")[0] == 0
    assert cli("check", "a.in", "--junit", os.devnull)[0] == 0


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("victim", ["a.in", "a.out", "part"])
def test_links_and_included_files(cli, link, victim):
    make_files({"a.in": "include part\n" + DECK, "a.out": "", "part": ""})
    try:
        link(victim, "p.svg")
    except OSError:
        pytest.skip("this account or file system cannot make links")
    before = all_files()
    assert cli("check", "a.in", "--junit", "p.svg")[:2] == (2, "")
    assert victim == "a.out" or cli("a.in", "--plot", "p.svg")[:2] == (2, "")
    assert all_files() == before


def test_a_file_system_that_ignores_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_files({"deck": ""})
    stat = os.stat
    monkeypatch.setattr(os, "stat", lambda path, **more: stat(path if os.path.isabs(path) else path.lower(), **more))
    guard = Guard(["deck"])
    with pytest.raises(DeckError, match="the deck"):
        guard.check("DECK", TRANSCRIPT)
    guard.write("a.out", TRANSCRIPT, SHARPES.encode())
    with pytest.raises(DeckError, match="just been written"):
        guard.write("A.out", TRANSCRIPT, b"")


@pytest.mark.parametrize("text", ["* only a comment", "bind y 2", "expr 1 +\nend", "\x7fELF\x02\x01"])
@pytest.mark.parametrize("call", [("check", "--update"), ("batch", "--out-dir", "."), ("batch", "--out-dir", "lib")])
def test_results_replace_no_included_file_deck_or_program(cli, text, call):
    includes = "include a.out\ninclude lib/a.out\n" * text.startswith("*")
    make_files({"a.in": includes + DECK, "a.out": text, "lib/a.out": text})
    before = all_files()
    assert (cli(*call, "a.in")[0], all_files()) == (2, before)


def test_update_replaces_only_a_transcript_that_fails(cli):
    make_files(FOLDER | {"b.out": "x: 2.0000e+00"})
    before = all_files()
    for victim in ("ex9.16", "notes.txt", "b.in"):
        assert cli("check", "a.in", "--update", "--against", victim)[0] == 2
    assert cli("check", ".", "--update")[1].endswith("1 updated, 1 unchanged\n")
    assert [name for name, data in all_files().items() if data != before[name]] == ["b.out"]


def test_batch_keeps_a_transcript_beside_its_deck(cli):
    make_files(FOLDER | {"new/a.in": DECK})
    before = all_files()
    for path in ("a.in", "new"):
        status, _, err = cli("batch", path, "--out-dir", ".")
        assert (status, all_files()) == (2, before)
        assert "another --out-dir" in err
    assert [cli("batch", "new", "--out-dir", "new")[0] for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(("form", "name"), [("text", "a.out"), ("json", "a.json"), ("csv", "a.csv")])
def test_batch_replaces_its_own_results_and_no_others(cli, form, name):
    make_files({"a.in": DECK, f"out/{name}.partial": DECK})
    call = ("batch", "a.in", "--out-dir", "out", "--output-format", form)
    assert cli(*call)[0] == cli(*call, "--set", "x=7")[0] == 0
    assert "7.0" in Path("out", name).read_text()
    make_files({f"out/{name}": DECK})
    assert (cli(*call)[0], set(all_files().values())) == (2, {DECK.encode()})
