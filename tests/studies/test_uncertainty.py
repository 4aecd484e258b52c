"""Sampled results against the distributions' own moments and quantiles."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from support import close, command

from pysharpe.studies.plans import parse_uncertain

FAMILIES = {
    "uniform(2, 5)": stats.uniform(2, 3),
    "loguniform(1e-6, 1e-2)": stats.loguniform(1e-6, 1e-2),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(1, 5, 5)": stats.triang(1, 1, 4),
    "normal(-3, 2)": stats.norm(-3, 2),
    "lognormal(1, .5)": stats.lognorm(0.5, scale=math.e),
    "errorfactor(1e-4, 3)": stats.lognorm(math.log(3) / stats.norm.ppf(0.95), scale=1e-4),
    "gamma(3, 2)": stats.gamma(3, scale=0.5),
    "beta(2, 7)": stats.beta(2, 7),
}
UNIT = b"""bind mttf 1
bind lambda 1/mttf
bind mu 1
markov m
  up down lambda
  down up mu
end
end
expr prob(m, down)
end
"""


def sampled(*arguments, deck=UNIT):
    done = command(*arguments, "--output-format", "json", stdin=deck)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["decks"][0]["results"]


@pytest.mark.parametrize("text", FAMILIES)
def test_quantiles_of_each_family(text):
    levels = np.array([1e-6, 0.05, 0.3, 0.5, 0.95])
    assert parse_uncertain("x", text).quantiles(levels).tolist() == close(FAMILIES[text].ppf(levels), 1e-9)


def test_an_unavailability_against_its_closed_form():
    (found,) = sampled("--uncertain", "mttf=uniform(1, 3)")
    assert (found["type"], found["label"], found["samples"]) == ("uncertainty", "prob(m, down)", 4096)
    mean = math.log(2) / 2
    assert abs(found["mean"] - mean) < 5 * found["standard_error"]
    assert found["standard_error"] < found["deviation"] / math.sqrt(4096) / 10  # far better than random points
    assert found["deviation"] == close(math.sqrt(1 / 8 - mean**2), 1e-3)
    levels = ["0.025", "0.05", "0.5", "0.95", "0.975"]
    assert found["quantiles"] == {level: close(1 / (4 - 2 * float(level)), 1e-3) for level in levels}


def test_parameters_are_independent_and_a_seed_repeats():
    arguments = (
        "--uncertain",
        "mttf=normal(5, 1)",
        "--uncertain",
        "mu=normal(2, 1)",
        "--expr",
        "mttf * mu",
        "--samples",
        "5000",
    )
    (first,), again, (other,) = (
        sampled(*arguments),
        sampled(*arguments, "--seed", "0"),
        sampled(*arguments, "--seed", "1"),
    )
    assert [first] == again
    assert first["mean"] != other["mean"]
    assert [first["mean"], first["deviation"]] == close([10, math.sqrt(30)], 0.01)


def test_a_refused_sample_is_an_error_that_shows_its_values():
    done = command("--uncertain", "mu=normal(3, 1)", stdin=UNIT)
    assert (done.returncode, done.stdout) == (2, b"")
    assert b"is negative, in the case mu = -" in done.stderr


def test_text_has_only_the_digits_that_the_sample_supports():
    done = command("--uncertain", "mu=lognormal(0, 1)", "--expr", "mu", "--samples", "64", stdin=b"format 8\n" + UNIT)
    words = done.stdout.decode().split()
    mean = words[words.index("mean") + 1]
    assert len(mean) <= len("1.65e+000")
    assert float(mean) == close(math.exp(0.5), 0.25)


def test_each_point_of_a_sweep_and_of_a_loop_gets_its_own():
    deck = b"bind a 1\nbind b 1\nloop t, 1, 3\nexpr a * b * t\nend\nend\n"
    found = sampled("--uncertain", "a=uniform(0, 2)", "--sweep", "b=1,10", "--samples", "256", deck=deck)
    assert [each["indices"] for each in found] == [{"b": b, "t": t} for b in (1, 10) for t in (1, 2, 3)]
    assert [each["mean"] for each in found] == close([1, 2, 3, 10, 20, 30], 0.01)


@pytest.mark.parametrize(("text", "warnings"), [("lognormal(0, 6)", 1), ("errorfactor(1, 10)", 0)])
def test_a_heavy_tail_gets_a_warning(text, warnings):
    done = command("--uncertain", f"mu={text}", "--expr", "mu", stdin=UNIT)
    assert done.stderr.count(b"a few samples dominate 'mu'") == warnings


def test_three_samples_support_few_digits_of_the_deviation():
    words = command("--uncertain", "mu=uniform(0, 1)", "--expr", "mu", "--samples", "3", stdin=UNIT).stdout.split()
    assert len(words[words.index(b"deviation") + 1]) <= len("2.5e-001")
