"""The decks, commands and programs in the manual do what it shows."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT

import pysharpe

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks(page):
    """The language and text of each code block, and the prose before it."""
    return [(m[2], m[3], m[1]) for m in re.finditer(r"(?ms)(.*?)^```(\w*)\n(.*?)^```$", page.read_text("utf-8"))]


def shows(output, shown):
    rest = iter(output.splitlines())
    return all(line in rest for line in shown.splitlines() if line)


DECKS = [
    pytest.param(text, following[1], id=f"{page.stem}-{at}")
    for page in PAGES
    for at, ((language, text, _), following) in enumerate(zip(blocks(page), blocks(page)[1:], strict=False))
    if language == "sharpe" and page != TUTORIAL
]


@pytest.mark.parametrize(("deck", "shown"), DECKS)
def test_decks(deck, shown):
    run = pysharpe.loads(deck).run()
    assert shows(run.transcript, shown), run.transcript
    assert not run.warnings


def test_the_tutorial(tmp_path):
    output = ""
    for language, text, prose in blocks(TUTORIAL):
        if language == "sharpe":
            (tmp_path / re.findall(r"`(\w+\.in)`", prose)[-1]).write_text(text)
        elif language == "sh":
            output = ""
            for words, _, target in (line.partition(" > ") for line in text.splitlines()):
                done = subprocess.run(
                    [sys.executable, "-m", *words.split()], cwd=tmp_path, capture_output=True, text=True
                )
                assert (done.returncode, done.stderr) == (0, "")
                output += "" if target else done.stdout
        else:
            assert shows(output, text), output
    assert (tmp_path / "risk.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "program", [text for language, text, _ in blocks(ROOT / "docs" / "api.md")], ids=["run", "vary", "chain", "dask"]
)
def test_programs(program, tmp_path):
    shutil.copytree(ROOT / "examples" / "blocks", tmp_path / "examples" / "blocks")
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert os.path.exists(path)
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
