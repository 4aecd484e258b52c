"""Decks and transcripts as people really save them."""

import os

import pytest
from support import command

import pysharpe

DECK = "echo Größe: 5 µs\nbind größe 2\nexpr größe * \\\n -3\nend\n"
SAVED = {
    "utf-8": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
    "tabs and trailing blanks": lambda text: text.replace(" ", "\t").replace("\n", " \n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "pasted": lambda text: text.replace(" ", "\u00a0").replace("-", "\u2212").encode(),
    "decomposed accents": lambda text: text.replace("expr größe", "expr gro\u0308ße").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_decks(form, tmp_path):
    (path := tmp_path / "deck.in").write_bytes(SAVED[form](DECK))
    run = pysharpe.load(path).run()
    assert ([record.value for record in run.records], run.warnings) == ([-6], ())
    assert run.transcript.split()[:3] == ["Größe:", "5", "µs"]


def test_transcripts(tmp_path):
    transcript = pysharpe.loads(DECK).run().transcript
    for at, save in enumerate(SAVED.values()):
        (tmp_path / f"{at}.in").write_bytes(DECK.encode())
        (tmp_path / f"{at}.out").write_bytes(save(transcript))
    assert command("check", tmp_path).stdout.endswith(f"{len(SAVED)} passed, 0 failed\n".encode())


def test_output_is_utf8_under_any_locale():
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "ascii"}
    done = command(stdin=DECK.replace("end", "expr maß\nend").encode(), env=plain)
    assert done.stdout.startswith(" Größe: 5 µs\n".encode())
    assert done.returncode == 2
    assert b"Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("picture.in", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "binary file"),
        ("model.mkv", b"Markov_Chain\n3 states\n", "project file"),
        ("model.rgl", b"\xac\xed\0\5sr", "project file"),
        ("coloured.in", b"\x1b[31mexpr\x1b[0m 1\n", "colour codes"),
        ("empty.in", b"* nothing\n", "empty"),
    ],
)
def test_what_is_no_deck_is_named(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(pysharpe.DeckError, match=cause):
        pysharpe.load(tmp_path / name)
