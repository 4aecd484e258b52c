"""The commands and the program in docs/studies.md do what it shows."""

import itertools
import shlex
import shutil
import subprocess
import sys

import pytest
from support import ROOT, close
from test_docs import blocks, shows

BLOCKS = [*blocks(ROOT / "docs" / "studies.md"), ("", "", "")]
STEPS = [
    (language, text, following[1] if following[0] == "text" else "")
    for (language, text, _), following in itertools.pairwise(BLOCKS)
    if language != "text"
]


def figures(text):
    rows = [line.rsplit(maxsplit=1) for line in text.splitlines() if "e+0" in line]
    return {name: float(value) for name, value in rows}


@pytest.mark.parametrize(("language", "text", "shown"), STEPS, ids=range(len(STEPS)))
def test_each_step(language, text, shown, tmp_path):
    shutil.copy(ROOT / "examples" / "availability" / "web_service.in", tmp_path)
    for words in [["-c", text]] if language == "python" else [["-m", *shlex.split(line)] for line in text.splitlines()]:
        done = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        assert words[-2] not in ("--plot", "--report") or (tmp_path / words[-1]).stat().st_size > 1000
    if "samples" in shown:  # another release of SciPy may scramble its points differently
        assert figures(done.stdout) == {name: close(value, 0.03) for name, value in figures(shown).items()}
    else:
        assert shows(done.stdout, shown), done.stdout
