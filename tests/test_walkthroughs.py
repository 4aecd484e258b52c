"""The commands and programs of the pages that follow one example do what those show."""

import shlex
import shutil
import subprocess
import sys

import pytest
from support import ROOT, close
from test_docs import blocks, shows

PAGES = {"studies": "availability/web_service.in", "safety-case": "trees/shutdown.in"}


def steps(page):
    """Each command or program, with the output that is shown up to the next."""
    found = []
    for language, text, _ in blocks(ROOT / "docs" / f"{page}.md"):
        if language == "text":
            found[-1][-1] += text
        elif language:
            found.append([PAGES[page], language, text, ""])
        else:
            assert text in (ROOT / "examples" / PAGES[page]).read_text()
    return [pytest.param(*step, id=f"{page}-{at}") for at, step in enumerate(found)]


def figures(text):
    rows = [line.rsplit(maxsplit=1) for line in text.splitlines() if "e+0" in line]
    return {name: float(value) for name, value in rows}


@pytest.mark.parametrize(("deck", "language", "text", "shown"), [step for page in PAGES for step in steps(page)])
def test_each_step(deck, language, text, shown, tmp_path):
    shutil.copy(ROOT / "examples" / deck, tmp_path)
    for words in [["-c", text]] if language == "python" else [["-m", *shlex.split(line)] for line in text.splitlines()]:
        done = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        assert words[-2] not in ("--plot", "--report") or (tmp_path / words[-1]).stat().st_size > 1000
    if "samples" in shown:  # another release of SciPy may scramble its points differently
        assert figures(done.stdout) == {name: close(value, 0.03) for name, value in figures(shown).items()}
    else:
        assert shows(done.stdout, shown), done.stdout
