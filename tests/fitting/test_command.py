"""`pysharpe fit`."""

import csv
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import mpmath
import pytest
from support import ROOT, all_files, close, make_files

import pysharpe
from pysharpe.fitting.models import MODELS

NTDS = str(ROOT / "examples" / "software" / "ntds.csv")
ONE = ("--model", "goel-okumoto")


def test_the_manual(cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, shown = re.findall(r"(?s)```\w+\n(.*?)```", (ROOT / "docs" / "fitting.md").read_text("utf-8"))[:2]
    assert cli(*command.split()[1:]) == (0, shown, "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_ntds_example_in_json(cli, encoding):
    text = Path(NTDS).read_text().replace(",", ";").replace("\n", "\r\n")
    Path("data.csv").write_bytes(f"Ausfälle\r\n{text}".encode(encoding))
    (fit,) = json.loads(cli("fit", "data.csv", *ONE, "--output-format", "json")[1])["fits"]
    assert fit["model"] == "goel-okumoto"
    assert [*fit["parameters"].values(), fit["log_likelihood"]] == close([33.9935030, 0.00579016132, -82.6901504], 1e-9)


def test_csv_and_a_model_without_figures(cli):
    make_files({"data.csv": "0\n1\n2\n30\n"})
    status, out, _ = cli("fit", "data.csv", "--data", "gaps", "--output-format", "csv")
    rows = list(csv.DictReader(out.splitlines()))
    assert status == 0
    assert [row["parameter"] for row in rows] == ["n", "phi", "a", "b", "", "", "", ""]
    assert all("no finite maximum" in row["note"] and not row["aic"] for row in rows[4:])
    assert cli("fit", "data.csv", "--data", "gaps", "--as-deck", "--model", "weibull")[:2] == (2, "")


MEAN = {
    "goel-okumoto": lambda t, a, b: a * (1 - mpmath.exp(-b * t)),
    "weibull": lambda t, a, b, c: a * (1 - mpmath.exp(-((b * t) ** c))),
    "s-shaped": lambda t, a, b: a * (1 - (1 + b * t) * mpmath.exp(-b * t)),
    "log-logistic": lambda t, a, b, c: a / (1 + (b * t) ** -c),
    "musa-okumoto": lambda t, rate, theta: mpmath.log(1 + rate * theta * t) / theta,
    "jelinski-moranda": lambda t, n, phi: (n - 26) * (1 - mpmath.exp(-phi * (t - 250))),
}


@pytest.mark.parametrize("model", MODELS)
def test_the_deck_predicts(cli, model):
    deck = cli("fit", NTDS, "--model", model, "--as-deck")[1]
    parameters = [float(re.search(rf"bind {name} (.*)", deck)[1]) for name in MODELS[model].parameters]
    for horizon in (250, 0.2):  # the second is short enough for the series
        run = pysharpe.loads(deck).run({"horizon": horizon})
        with mpmath.workdps(40):
            expected = [now := mpmath.diff(lambda t: MEAN[model](t, *parameters), 250)]
            for t in mpmath.linspace(horizon / 10, horizon, 10):
                more = MEAN[model](250 + t, *parameters) - MEAN[model](mpmath.mpf(250), *parameters)
                expected += [more, mpmath.exp(-now * t if model == "jelinski-moranda" else -more)]
        assert [record.value for record in run.records] == close(expected, 1e-9)
        assert not run.warnings


@pytest.mark.parametrize("model", ["weibull", "log-logistic"])
def test_the_deck_of_a_steep_curve_does_not_overflow(cli, model):
    make_files({"data.csv": "gap\n1000\n0.9\n0.1\n"})
    deck = cli("fit", "data.csv", "--until", "2000", "--model", model, "--as-deck")[1]
    assert [record.value for record in pysharpe.loads(deck).run().records] == [0, *[0, 1] * 10]


def test_a_file_name_stays_in_the_decks_comment(cli, monkeypatch):
    monkeypatch.setattr("pysharpe.cli.options.read_source", lambda _: (Path(NTDS).read_text(), "a\nexpr 7\n\\"))
    assert len(pysharpe.loads(cli("fit", "any", *ONE, "--as-deck")[1]).run().records) == 21


def test_a_heading_stays_text_in_the_plot(cli):
    make_files({"data.csv": "$\\x$ <b>&;n\n1;9\n2;4\n3;1\n"})
    assert cli("fit", "data.csv", "--data", "counts", *ONE, "--plot", "curves.svg")[::2] == (0, "")
    assert "$\\x$ <b>&" in ElementTree.parse("curves.svg").getroot().itertext()


def test_a_plot_replaces_no_file_of_the_users(cli):
    make_files({"data.svg": "gap\n1\n9\n", "notes.png": "notes"})
    before = all_files()
    for target in before:
        assert cli("fit", "data.svg", "--plot", target)[:2] == (2, "")
    assert all_files() == before


def test_a_file_named_fit_is_a_deck(cli):
    make_files({"fit": "expr 6*7\nend\n"})
    status, out, _ = cli("fit")
    assert (status, "4.2000e+001" in out) == (0, True)


def test_a_folder_named_fit_is_not(cli):
    make_files({"fit/notes.txt": ""})
    assert cli("fit", NTDS, *ONE)[0] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["none.csv"], "none.csv: error: cannot read"),
        ([NTDS, "--plot", "curves.gif"], "must end in"),
        ([NTDS, "--until", "nan"], "not a time"),
        ([NTDS, "--until", "200"], "before the last failure, at 250"),
        ([NTDS, "--data", "times", "--column", "2"], "ntds.csv:5:3: error: row 5: the times go backwards"),
        ([NTDS, "--column", "failures"], "did you mean 'failure'?"),
        ([NTDS, "--data", "counts", "--column", "2"], "twice"),
        ([NTDS, "--as-deck", "--output-format", "json"], "cannot go with"),
    ],
)
def test_bad_calls(cli, arguments, cause):
    status, out, err = cli("fit", *arguments)
    assert (status, out, all_files()) == (2, "", {})
    assert cause in err
