"""A plot does not depend on how the user has set up Matplotlib."""

import os

import pytest
from support import command

from pysharpe.events import Monitor
from pysharpe.interpreter.options import Options
from pysharpe.report.plots import Plot
from pysharpe.runner import run_into
from pysharpe.syntax.parser import parse_text

matplotlib = pytest.importorskip("matplotlib")

DECK = b"loop t, 1, 3\nexpr 1e9 * t\nend\nend\n"


def test_neither_a_settings_file_nor_a_backend_matters(tmp_path):
    assert command("-", "--plot", "plain.svg", stdin=DECK, cwd=tmp_path).returncode == 0
    (tmp_path / "matplotlibrc").write_bytes(b"axes.formatter.use_mathtext: True\nno.such.key: 1\n# caf\xe9\n")
    settings = {"MPLBACKEND": "module_of_a_notebook", "MATPLOTLIBRC": str(tmp_path)}
    done = command("-", "--plot", "set.svg", stdin=DECK, cwd=tmp_path, env=os.environ | settings)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "set.svg").read_bytes() == (tmp_path / "plain.svg").read_bytes()


def test_nor_do_the_settings_of_a_calling_program():
    plot = Plot()
    run_into([plot], parse_text(DECK.decode(), "deck.in"), Options(), Monitor())
    plain = plot.picture("svg")
    with matplotlib.rc_context({"axes.formatter.use_mathtext": True, "font.size": 40}):
        assert plot.picture("svg") == plain
        assert matplotlib.rcParams["font.size"] == 40
