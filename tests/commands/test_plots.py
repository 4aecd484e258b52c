"""What a figure shows, read back from its axes."""

import numpy as np
import pytest

from pysharpe import events
from pysharpe.interpreter.options import Options
from pysharpe.report.plots import Plot
from pysharpe.report.plots.curves import Curves
from pysharpe.runner import run_into
from pysharpe.studies.plans import Plan, parse_axis, parse_uncertain
from pysharpe.syntax.parser import parse_text

pytest.importorskip("matplotlib")

LOOP = "loop t, 1, 6\nexpr a*t\nend"
UNIFORM = {"uncertain": (parse_uncertain("a", "uniform(0, 1)"),), "samples": 512}


def panels(body, sweep=(), **plan):
    axes = tuple(parse_axis(*each.split("=")) for each in sweep)
    deck, plot = parse_text(f"bind a 2\nbind b 3\n{body}\nend", "deck.in"), Plot()
    assert not run_into([plot], deck, Options(), events.Monitor(), Plan(axes, **plan) if axes or plan else None)
    return plot.figure().axes


def test_whole_indices_get_whole_ticks_and_both_axes_a_label():
    (axes,) = panels("loop n, 1, 3\nexpr n/2\nend")
    assert not (axes.get_xticks() % 1).any()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("n", "n/2")


@pytest.mark.parametrize(
    ("values", "scale"),
    [("1:4:3:log", "log"), ("1e-2,1e-6,1e-4", "log"), ("1:1000:30", "linear"), ("0,1,99", "linear")],
)
def test_the_x_axis_follows_the_spacing_of_a_sweep(values, scale):
    (axes,) = panels("expr 2*a", [f"a={values}"])
    x, y = axes.lines[0].get_data()
    assert (axes.get_xscale(), list(x), list(y)) == (scale, sorted(x), list(2 * x))


def test_availability_and_downtime_part_and_like_quantities_do_not():
    nines, downtime = panels("expr 1-a, 1-2*a, a*525600", ["a=1e-6:1e-3:7:log"])
    assert (len(nines.lines), len(downtime.lines)) == (2, 1)
    assert "0.99999" in [label.get_text() for label in nines.get_yticklabels()]


def test_too_many_nines_are_shown_as_the_complement():
    (axes,) = panels("expr 1-a", ["a=1e-12,2e-12"])
    assert axes.get_ylabel() == "1 \N{MINUS SIGN} (1-a)"
    assert axes.lines[0].get_ydata() == pytest.approx([1e-12, 2e-12], rel=1e-3, abs=0)


def test_a_two_way_sweep_is_ten_curves_or_else_a_heat_map():
    (axes,) = panels("expr a+b/100", ["a=1:10:10", "b=1:12:12"])
    assert (len(axes.lines), axes.get_xlabel()) == (10, "b")
    axes, _ = panels("expr a+b/100", ["a=1:11:11", "b=12:1:12"])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a", "b")
    assert np.allclose(axes.collections[0].get_array(), np.add.outer(np.arange(1, 13) / 100, np.arange(1, 12)))


def test_a_huge_heat_map_is_sampled_up_to_its_corners():
    grid = panels("expr a+b", ["a=1:2000:2000", "b=1:20:20"])[0].collections[0].get_array()
    assert grid.shape[1] <= 301
    assert (grid[0, 0], grid[-1, -1], np.ma.count_masked(grid)) == (2, 2020, 0)


def test_a_sweep_over_a_loop_has_a_curve_for_each_value():
    (axes,) = panels(LOOP, ["a=1,3"])
    assert [list(line.get_ydata()) for line in axes.lines] == [[1, 2, 3, 4, 5, 6], [3, 6, 9, 12, 15, 18]]


def test_a_long_curve_is_thinned_and_keeps_its_peaks():
    curves = Curves("", "x")
    for x in np.split(np.arange(200_000.0), 50):
        curves.add("y", (), 1, x, (x == 12_345) * 1.0 - (x == 150_001))
    ((curve,),) = (panel.curves for panel in curves.panels())
    assert len(curve.rows) < 5000
    assert {(0, 0), (12_345, 1), (150_001, -1), (199_999, 0)} <= set(map(tuple, curve.rows))


def test_sensitivity_is_ranked_bars():
    (axes,) = panels("expr a/b^2", sensitivity=True)
    assert [label.get_text() for label in axes.get_yticklabels()] == ["b", "a"]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([-2, 1])
    assert [axes.get_ylabel() for axes in panels(LOOP, sensitivity=True)] == ["elasticity", "parameter"]


def test_uncertainty_is_a_histogram_or_a_band():
    (axes,) = panels("expr a", **UNIFORM)
    assert axes.patches[0].get_data().values.sum() == pytest.approx(512, abs=6)
    for (axes,) in (panels(LOOP, **UNIFORM), panels("expr a*b", ["b=1:6:6"], **UNIFORM)):
        edge = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert (edge.min(), edge.max()) == pytest.approx((0.05, 0.95 * 6), abs=0.06)  # a standard error at 512
        assert axes.lines[0].get_ydata() == pytest.approx(np.arange(1, 7) / 2, rel=0.02)


def test_the_curves_do_not_depend_on_how_a_sweep_was_batched():
    points = np.array([(a, b) for a in (3, 1, 2) for b in range(20_000)], float)
    origin, axes = (
        events.Origin("d", 1, (), events.Style()),
        (events.Swept("a", 3, False), events.Swept("b", 20_000, False)),
    )

    def curves(batches):
        plot = Plot()
        for part in np.array_split(points, batches):
            outputs = events.Output("x", origin), events.Output("y", origin)
            plot.write(events.Sweep(axes, part, outputs, np.sin(part + part[:, ::-1] ** 2)), origin)
        return [(curve.name, curve.rows.tolist()) for panel in plot.panels() for curve in panel.curves]

    assert curves(1) == curves(7)
