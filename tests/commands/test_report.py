"""`--report`."""

import base64
import hashlib
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import command

CHAIN = "bind mttf 4\nbind lambda 1/mttf\nbind c 1\nmarkov m\nup down lambda*c\nend\nup 1\nend\n"
OUR_TAGS = "html head meta title style body h1 h2 h3 h4 p pre table thead tbody tr th td img"


class Page(HTMLParser):
    def __init__(self, path="r.html"):
        super().__init__()
        self.tags, self.rows, self.images, self.text = set(), [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert dict(attributes).keys() <= {"lang", "charset", "name", "content", "http-equiv", "class", "alt", "src"}
        if tag == "tr":
            self.rows.append([])
        if tag == "img":
            self.images.append(base64.b64decode(dict(attributes)["src"].removeprefix("data:image/svg+xml;base64,")))

    def handle_data(self, data):
        self.text += data
        if self.lasttag in ("td", "th") and data.strip():
            self.rows[-1].append(data)


def report(cli, deck, *options, status=0):
    Path("d.in").write_bytes(deck.encode())
    assert cli("d.in", "--report", "r.html", *options)[0] == status
    return Page()


def test_a_report_has_the_files_the_options_and_the_results(cli):
    Path("m.in").write_bytes(included := CHAIN.replace("\n", "\r\n").encode("utf-16"))
    deck = "include m.in\nexpr mean(m)\nloop i,1,2\nloop t,1,3\nexpr i*t\nend\nend\ncdf(m)\neval(m) 0 4 2\nend"
    page = report(cli, deck, "--set", "c=2")
    for row in (
        ["d.in", hashlib.sha256(deck.encode()).hexdigest()],
        ["m.in", hashlib.sha256(included).hexdigest()],
        ["options", "--set c=2"],
        ["lambda", "0.25", "the deck"],
        ["c", "2", "--set"],
        ["mean(m)", "2.0000e+00"],
        ["2", "3", "6.0000e+00"],
        ["2", "6.3212e-01"],
    ):
        assert row in page.rows
    assert "CDF for system m" in page.text
    assert "5  up down lambda*c" in page.text
    assert cli("d.in", "--report", "again.html", "--set", "c=2", "-j", "1")[0] == 0
    assert Path("again.html").read_bytes() == Path("r.html").read_bytes()


def test_varied_parameters_and_those_that_follow_them_have_no_single_value(cli):
    study = ["--sweep", "mttf=1,2", "--uncertain", "c=uniform(1,2)", "--samples", "64"]
    rows = report(cli, CHAIN + "expr mean(m)\nend", *study).rows
    assert ["mttf", "1, 2", "swept"] in rows
    assert ["lambda", "varies", "follows mttf"] in rows
    assert ["c", "uniform(1, 2)", "uncertain: 64 samples, seed 0"] in rows


def test_cut_sets_are_a_table(cli):
    deck = "ftree f\nrepeat a prob(.1)\nrepeat b prob(.1)\nand top a b\nend\nmincuts(f)\nend"
    assert ["2", "a, b"] in report(cli, deck).rows


def test_a_decks_text_stays_text(cli):
    markup = '</pre></td><script>alert(1)</script><a href="x">&amp;'
    deck = f'* {markup}\necho {markup}\nmarkov <b>"&\n<i> <a> 1\nend\n<i> 1\nend\n'
    page = report(cli, deck + f'loop t,1,2\necho {markup}\nexpr value(t; <b>"&)\nend\nend')
    assert page.tags <= set(OUR_TAGS.split())
    assert page.text.count(markup) == 6
    for image in map(ElementTree.fromstring, page.images):
        assert not {each.tag.rpartition("}")[2] for each in image.iter()} & {"a", "b", "i", "script", "image"}
        assert '<b>"&' in "".join(image.itertext())


def test_an_error_is_in_the_report_with_the_results_before_it(cli):
    page = report(cli, "expr 7\nexpr nothing\nend", status=2)
    assert ["7", "7.0000e+00"] in page.rows
    assert "d.in:2" in page.text
    assert "incomplete" in page.text


def test_long_tables_and_huge_models_are_cut_with_a_note(cli):
    deck = "markov m\nloop i,0,200\n$(i) $(i+1) 1\nend\nend\n0 1\nend\nloop t,1,5000\nexpr t\nend\nend"
    page = report(cli, deck)
    assert page.rows[-1] == ["200", "2.0000e+02"]
    assert "first 200 of 5,000 passes" in page.text
    assert ("Too large to draw: 202 nodes" if shutil.which("dot") else "not installed") in page.text


def test_a_slow_graphviz_costs_only_the_drawing(cli, monkeypatch):
    def slow(arguments, timeout, **_):
        raise subprocess.TimeoutExpired(arguments, timeout)

    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setattr(subprocess, "run", slow)
    assert "Graphviz took more than" in report(cli, CHAIN + "end").text


@pytest.mark.parametrize("name", ["mine.html", "d.in"])
def test_only_a_report_is_replaced(cli, name):
    report(cli, "expr 1\nend")
    assert ["2", "2.0000e+00"] in report(cli, "expr 2\nend").rows
    Path("mine.html").write_text("<!DOCTYPE html>\n<p>My own page")
    before = Path(name).read_bytes()
    assert cli("d.in", "--report", name)[:2] == (2, "")
    assert Path(name).read_bytes() == before


def test_a_deck_from_standard_input(tmp_path):
    assert command("--report", tmp_path / "r.html", stdin=(deck := b"expr 1\r\nend")).returncode == 0
    assert ["<stdin>", hashlib.sha256(deck).hexdigest()] in Page(tmp_path / "r.html").rows
