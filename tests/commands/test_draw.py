import re

import pytest
from support import EXAMPLES, command

from pysharpe.events import Monitor
from pysharpe.formats import parse_file
from pysharpe.interpreter.options import Options
from pysharpe.interpreter.queries import sketches
from pysharpe.interpreter.session import Session
from pysharpe.report.dot import dot

STATEMENT = re.compile(r' *(\w+( -> \w+)? \[label="([^"\\]|\\.)*"[\w=, ]*\]|label="([^"\\]|\\.)*"|rankdir=\w+);')


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_draws(path):
    session = Session(parse_file(path), Options({"n": 2, "k": 3}), None, Monitor())
    session.run_deck()
    lines = dot(sketches(session, None)).splitlines()
    assert [line for line in lines if not (STATEMENT.fullmatch(line) or line[-1] in "{}")] == []
    assert any("->" in line for line in lines)


def test_k_and_n_are_as_written():
    drawn = command("draw", "-", stdin=b"block b(k)\ncomp x exp(1)\nkofn top min(k, 2), 3, x\nend\nend").stdout.decode()
    assert 'label="min(k, 2) of 3"' in drawn
    assert drawn.count("exp(1)") == 3


def test_rates_are_as_written_and_names_are_escaped():
    deck = b'markov other\nx y 1\nend\nend\nmarkov m\na"]&b <c> (1 - c)*unbound\nend\nend\nexpr mean(m)\nend'
    assert command("draw", "-", "--model", "m", stdin=deck).stdout.decode().splitlines()[3:-1] == [
        '  m0n0 [label="a\\"]&amp;b", shape=ellipse];',
        '  m0n1 [label="<c>", shape=ellipse, peripheries=2];',
        '  m0n0 -> m0n1 [label="(1 - c)*unbound"];',
    ]
    done = command("draw", "-", "--model", "othr", stdin=deck)
    assert (done.returncode, done.stdout) == (2, b"")
    assert b"did you mean 'other'" in done.stderr
