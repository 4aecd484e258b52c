"""Timers in nets, against closed forms and against the same nets in Erlang stages."""

import math
import random

import mpmath
import pytest
from support import ask, close, error_of, net_text, run, values

from pysharpe.distributions.delay import Delay
from pysharpe.solvers.regenerative import banded, process, subordinated


def queue(size, law, rate=1):
    timed = [f"arrive ind {rate}", f"serve dist {law}"]
    net = net_text("q 0", timed, (), "q serve 1", "arrive q 1", f"q arrive {size}")
    return f"func full() #(q) == {size}\n{net}"


def mg1k(size, arrivals, load):
    """The textbook recursion at departures, with digits enough for its subtractions."""
    seen = [mpmath.mpf(1)]
    for j in range(size - 1):
        rest = mpmath.fsum(seen[i] * arrivals[j - i + 1] for i in range(1, j + 1))
        seen.append((seen[j] - seen[0] * arrivals[j] - rest) / arrivals[0])
    total = mpmath.fsum(seen)
    shares = [each / (1 + load * total) for each in seen]
    shares.append(1 - mpmath.fsum(shares))
    return [shares[0], shares[-1], mpmath.fsum(i * p for i, p in enumerate(shares)), 1 - shares[-1]]


QUEUE = "prempty(n, q)", "srn_exrss(n; full)", "etok(n, q)", "tput(n, serve)"
HALF = mpmath.mpf(0.5)
SERVICES = {
    "det(0.5)": lambda k: mpmath.exp(-HALF) * HALF**k / mpmath.factorial(k),
    "erlang(2, 4)": lambda k: (k + 1) * mpmath.mpf(16) / 25 / 5**k,
}


@pytest.fixture(params=["direct", "iterated"])
def method(request, monkeypatch):
    if request.param == "iterated":

        def refuse(*_):
            raise subordinated.TooCostly("too dense")

        monkeypatch.setattr(process.Regenerative, "_direct", refuse)


@pytest.mark.parametrize("size", [1, 5, subordinated.SMALL, subordinated.SMALL + 1, 141, 143])
@pytest.mark.parametrize("law", SERVICES)
def test_queues_of_finite_room(size, law):
    with mpmath.workdps(200):
        expected = mg1k(size, [SERVICES[law](k) for k in range(size)], HALF)
    assert ask(queue(size, law), *QUEUE) == close(expected, 1e-9)


@pytest.mark.parametrize(
    ("law", "mean", "square"), [("det(0.9)", 0.9, 0.81), ("lognormal(-1, 0.5)", math.exp(-0.875), math.exp(-1.5))]
)
def test_a_long_queue_has_the_mean_of_pollaczek_and_khinchine(law, mean, square):
    size = 5000 if law.startswith("det") else 400
    expected = [1 - mean, mean + square / 2 / (1 - mean)]
    assert ask(queue(size, law), "prempty(n, q)", "etok(n, q)") == close(expected, 1e-9)


def pair(rate, law, guard=""):
    timed = [f"fail dep up {rate} {guard}", f"mend dist {law} {guard}"]
    return net_text("up 2; down 0", timed, (), "up fail 1; down mend 1", "fail down 1; mend up 1")


@pytest.mark.parametrize(("rate", "delay"), [(0.1, 2), (1e-15, 1), (1e-6, 1e-6), (5, 20)])
def test_a_pair_with_a_fixed_repair_time(rate, delay):
    with mpmath.workdps(100):
        rate_, lost = mpmath.mpf(rate), -mpmath.expm1(-mpmath.mpf(rate) * delay)
        down = (delay - lost / rate_) / (delay + (1 - lost) / 2 / rate_)
        life = 1 / (2 * rate_ * lost) + 1 / rate_
    deck = "func ok() #(up) > 0\n" + pair(rate, f"det({delay})")
    assert ask(deck, "prempty(n, up)", "1 - srn_exrss(n; ok)") == close([down, down])
    deck = "func two() 2\n" + pair(rate, f"det({delay})", "guard #(up) > 0")
    assert ask(deck, "mtta(n)", "mean(n)", "srn_cexrinf(n; two)") == close([life, life, 2 * life])


LAWS = {
    "det(3)": 3,
    "exp(1e-6)": 1e6,
    "weibull(1, 0.5)": 2,
    "erlang(100000, 100000)": 1,
    "lognormal(0, 2)": math.exp(2),
    "gen 1, 0, 0, -0.25, 0, -2": 0.125,
    "cdf(b)": 1.5,
    "zero": 0,
}


@pytest.mark.parametrize("law", LAWS)
def test_alternating_renewal(law):
    deck = "block b\ncomp c exp(1)\nparallel p c c\nend\n"
    timed = [f"fail dist {law} guard 1", "mend dist det(0.5)"]
    deck += net_text("up 1; down 0", timed, (), "up fail 1; down mend 1", "fail down 1; mend up 1")
    cycle = LAWS[law] + 0.5
    assert ask(deck, "util(n, fail)", "tput(n, mend)") == close([LAWS[law] / cycle, 1 / cycle], 1e-9)


def test_a_year_over_repairs_of_seconds():
    timed = "fail ind 1e-9; mend ind 3600; renew dist det(8760)"
    deck = net_text(
        "up 1; down 0",
        timed,
        (),
        "up fail 1; down mend 1; down renew #(down)",
        "fail down 1; mend up 1; renew up #(down)",
    )
    total = 3600 + 1e-9
    assert ask(deck, "etok(n, down)") == close([1e-9 / total * (1 - 1 / (total * 8760))])


def test_a_clock_that_may_never_end(method):
    timed = "win dist gen 0.75, 0, 0, -0.75, 0, -2; lose ind 1"
    deck = net_text("a 1; won 0", timed, (), "a win 1; a lose 1", "win won 1")
    assert ask(deck, "etok(n, won)", "mtta(n)") == close([0.5, 0.5])
    deck = net_text("a 1", "win dist gen 0.75, 0, 0, -0.75, 0, -2", (), "a win 1")
    assert ask(deck, "etok(n, a)") == close([0.25])
    assert "may never be absorbed" in error_of(deck + "\nexpr mtta(n)").message


@pytest.mark.parametrize(("taken", "mean"), [(False, 2), (True, math.expm1(2))])
def test_a_vanishing_marking_forgets_the_clock_only_if_it_disables_the_timer(taken, mean):
    inputs, outputs = ["a end_ 1", "a poke 1", "v back 1"], ["poke v 1", "back a 1" if taken else "poke a 1"]
    assert ask(net_text("a 1; v 0", "end_ dist det(2); poke ind 1", "back ind 1", inputs, outputs), "mtta(n)") == close(
        [mean]
    )


@pytest.mark.parametrize("size", [30, 5000])
def test_periodic_inspection_of_every_marking(size):
    """Two independent sets of units. An inspection mends the first and leaves the second as it is."""
    a, b = (4, 5) if size == 30 else (49, 99)
    timed = "f dep a 0.1; g dep b 0.02; r dep y 0.05; look dist det(2)"
    inputs, outputs = "a f 1; b g 1; y r 1; x look #(x)", "f x 1; g y 1; r b 1; look a #(x)"
    deck = net_text(f"a {a}; x 0; b {b}; y 0", timed, (), inputs, outputs)
    expected = [a * -math.expm1(-0.2) / 0.2, -math.expm1(-0.2 * a) / (0.2 * a), (2 / 7) ** b, 0.5]
    assert ask(deck, "etok(n, a)", "prempty(n, x)", "prempty(n, b)", "tput(n, look)") == close(expected, 1e-9)


def random_nets(seed):
    """Tokens move between four places. In stages, an immediate transition forgets the clock of a disabled timer."""
    source = random.Random(seed)
    moves = [source.sample(range(4), 2) for _ in range(6)]
    rates = [10 ** source.uniform(-3, 3) for _ in range(6)]
    places = [f"p{i} {source.randint(0, 2)}" for i in range(4)]
    enabled = f"#(p{moves[0][0]}) > 0 and #(p{source.randrange(4)}) != 2"
    timed = [f"t{i} ind {rates[i]}" for i in range(1, 5)]
    immediate = [f"t5 ind 1 guard #(p{moves[5][0]}) > 1"]
    inputs = [f"p{move[0]} t{i} 1" for i, move in enumerate(moves)]
    outputs = [f"t{i} p{move[1]} 1" for i, move in enumerate(moves)]
    timer = net_text(places, [*timed, f"t0 dist erlang(3, {rates[0]}) guard {enabled}"], immediate, inputs, outputs)
    timed += [f"t0 ind {rates[0]} guard {enabled}", f"tick ind {rates[0]} guard {enabled} and #(s) < 2"]
    immediate += [f"forget ind 1 priority 9 guard not ({enabled})"]
    staged = net_text([*places, "s 0"], timed, immediate, [*inputs, "s t0 2", "s forget 1"], [*outputs, "tick s 1"])
    return timer, staged


@pytest.mark.parametrize("seed", range(12))
def test_erlang_timers_against_stages(seed, method, monkeypatch):
    monkeypatch.setattr(subordinated, "SMALL", 40 * (seed % 2))
    measures = [*(f"etok(n, p{i})" for i in range(4)), *(f"tput(n, t{i})" for i in range(6)), "util(n, t1)"]
    timer, staged = random_nets(seed)
    assert ask(timer, *measures) == close(ask(staged, *measures), 1e-9)


def test_a_sweep_over_the_delay():
    deck = "bind d 1\n" + pair(1, "det(d)", "guard #(up) > 0") + "\nloop d, 1, 40\nexpr mtta(n)\nend"
    assert values(deck) == close([1 - 0.5 / math.expm1(-d) for d in range(1, 41)])


@pytest.mark.parametrize("size", [5, 60])
def test_a_wrong_integral_is_refused(size, monkeypatch):
    expect = Delay.expect
    monkeypatch.setattr(Delay, "expect", lambda *arguments: expect(*arguments) * (1 + 1e-7))
    assert "do not sum to 1" in error_of(queue(size, "det(1)") + "\nexpr etok(n, q)").message


@pytest.mark.parametrize(("which", "cause"), [(0, "does not sum to 1"), (1, "do not balance")])
def test_a_wrong_kernel_is_refused(which, cause, monkeypatch):
    kernel = subordinated.Squared.kernel

    def broken(*arguments):
        return [rows * (1 + 1e-7 * (at == which)) for at, rows in enumerate(kernel(*arguments))]

    monkeypatch.setattr(subordinated.Squared, "kernel", broken)
    assert cause in error_of(queue(5, "det(1)") + "\nexpr etok(n, q)").message


def test_a_net_too_stiff_for_its_size_is_refused(monkeypatch):
    monkeypatch.setattr(subordinated, "MAX_SQUARED", 50)
    timed = "f dep a 1; r dep x 3; look dist det(1e6)"
    decks = [net_text(f"a {a}; x 0", timed, (), "a f 1; x r 1", "f x 1; r a 1") for a in (49, 50)]
    assert ask(decks[0], "prempty(n, a)") == close([0.25**49])
    assert "runs on through 51 markings" in error_of(decks[1] + "\nexpr etok(n, a)").message


@pytest.mark.parametrize(
    ("timed", "immediate", "measure", "line", "cause"),
    [
        ("t dist det(-1)", (), "etok(n, p)", 4, "negative"),
        ("t dist det(1); u dist exp(1)", (), "etok(n, p)", 5, "'t' and 'u' are both enabled in the marking (p: 1)"),
        ("t ind 1", "u dist det(1)", "etok(n, p)", 6, "among the timed"),
        ("t dist det(0)", (), "etok(n, p)", 1, "no time passes: 't'"),
        ("t dist det(#(p))", (), "etok(n, p)", 4, "cannot depend on the marking"),
        ("t dist det(1); u ind Rate(t)", (), "etok(n, p)", 5, "has no rate"),
        ("t dist det(1)", (), "etokt(1; n, p)", 10, "has a timer"),
        ("t dist det(1)", (), "variance(n)", 10, "has a timer"),
    ],
)
def test_bad_timers(timed, immediate, measure, line, cause):
    error = error_of(net_text("p 1", timed, immediate) + f"\nexpr {measure}")
    assert cause in error.message
    assert error.line == line


def test_a_priority_lets_one_of_two_timers_run():
    deck = net_text("p 1", "t dist det(4) priority 2; u dist det(1) guard 1 priority 1")
    assert ask(deck, "tput(n, t)", "tput(n, u)") == close([0.25, 0])
    assert not run(deck).warnings


@pytest.mark.parametrize("least", [0, 10**9])
def test_a_queue_with_a_heavy_tail_by_either_elimination(least, monkeypatch):
    monkeypatch.setattr(banded, "LEAST_EDGES", least)
    mean, square = math.exp(-1 + 0.6**2 / 2), math.exp(-2 + 2 * 0.6**2)
    expected = [1 - mean, mean + square / 2 / (1 - mean)]
    assert ask(queue(350, "lognormal(-1, 0.6)"), "prempty(n, q)", "etok(n, q)") == close(expected, 1e-9)


@pytest.mark.parametrize("units", [9, 10])
def test_a_long_tail_over_a_chain_that_never_rests(units):
    """300 markings are squared, and 330 uniformized."""
    timed = "f dep a 0.1; g dep b 0.02; r dep y 0.05; look dist lognormal(0, 1)"
    inputs, outputs = "a f 1; b g 1; y r 1; x look #(x); y look #(y)", "f x 1; g y 1; r b 1; look a #(x); look b #(y)"
    deck = net_text(f"a {units}; x 0; b 29; y 0", timed, (), inputs, outputs)
    lost = mpmath.quad(lambda z: -mpmath.expm1(-0.1 * mpmath.exp(z)) * mpmath.npdf(z), [-12, -3, 0, 3, 12])
    assert ask(deck, "etok(n, a)") == close([units * lost / 0.1 / math.exp(0.5)], 1e-9)


def beside_units(units, places, timed, inputs, outputs):
    """Independent units make the subordinated chain large enough to be uniformized."""
    timed += "; f dep u 0.01; g dep v 0.01"
    return net_text(f"{places}; u {units}; v 0", timed, (), f"{inputs}; u f 1; v g 1", f"{outputs}; f v 1; g u 1")


def watchdogs(units, rate, ends):
    """Two timers that are nearly always disabled first. Each leads to an end of its own, or else to the other."""
    timed = f"ra ind {rate}; rb ind {rate + 1}; ta dist det(1); tb dist det(1); ga ind 1; gb ind 1"
    inputs = "a ra 1; b rb 1; a ta 1; b tb 1; "
    if ends:
        inputs, outputs = inputs + "x ga 1; x gb 1", "ra x 1; rb x 1; ta y 1"
    else:
        inputs, outputs = inputs + "x ga 1; y gb 1", "ra x 1; rb y 1; ta b 1; tb a 1"
    return beside_units(units, "a 0; b 0; x 1; y 0", timed, inputs, outputs + "; ga a 1; gb b 1")


@pytest.mark.parametrize("units", [0, 60])
@pytest.mark.parametrize("ends", [False, True])
def test_unlikely_outcomes_decide_the_long_run_rightly_or_not_at_all(units, ends):
    ratio = 1 / math.e if ends else math.e * (1 + 1 / 501) / (1 + 1 / 500)
    measure = "etok(n, y)" if ends else "etok(n, a) + etok(n, x)"
    assert ask(watchdogs(units, 500, ends), measure) == close([1 / (1 + ratio)], 1e-9)
    for rate in (590, 600, 700, 5000):
        assert "too unlikely" in error_of(watchdogs(units, rate, ends) + f"\nexpr {measure}").message


def test_regions_joined_by_two_unlikely_outcomes_in_a_row_are_refused():
    """Each outcome is accurate, but a direct one that was dropped could outweigh the pair."""
    timed = "tick dist det(1); ra ind 300 guard #(a) > 0; rb ind 300 guard #(b) > 0"
    inputs = "a ra #(a); b rb #(b); a tick #(a); b tick #(b)"
    outputs = "ra a 1; rb b 1; tick a (#(a) == 1) * 2 + (#(b) == 2); tick b (#(b) == 1) * 2 + (#(a) == 2)"
    deck = net_text("a 1; b 0; v 0", timed, "back ind 1", inputs + "; v back 1", outputs + "; ra v 1; rb v 1")
    deck = deck.replace("det(1)", "det(1) guard #(v) == 0")
    assert ask(deck.replace("300", "200"), "prempty(n, a)") == close([0.5])
    assert "too unlikely" in error_of(deck + "\nexpr prempty(n, a)").message


@pytest.mark.parametrize("units", [0, 60])
@pytest.mark.parametrize("rate", [500, 650, 5000])
def test_a_timer_that_next_to_never_wins(units, rate):
    race = "a 1; won 0", f"win dist det(1); lose ind {rate}", "a win 1; a lose 1", "win won 1"
    assert ask(beside_units(units, *race), "etok(n, won)") == close([math.exp(-rate)], 1e-9)
    timed = race[1] + "; back ind 1"
    retried = beside_units(units, "a 1; b 0; won 0", timed, race[2] + "; b back 1", "win won 1; lose b 1; back a 1")
    assert ask(retried, "etok(n, won)") == close([1])


def storm(size, calm, rate):
    """A queue that is nearly idle until it is long, and overloaded from then on."""
    return queue(size, "det(1)", f"{rate} + (30 - {rate}) * (#(q) >= {calm})")


def test_a_queue_that_is_stable_both_empty_and_full(monkeypatch):
    monkeypatch.setattr(banded, "LEAST_EDGES", 0)
    monkeypatch.setattr(process.Process, "limit", None)
    # When full, it has room only from a departure until the next arrival.
    assert ask(storm(310, 20, 1e-6), "srn_exrss(n; full)") == close([29 / 30], 1e-9)
    for calm in (40, 100):
        assert "too far apart" in error_of(storm(310, calm, 1e-6) + "\nexpr etok(n, q)").message
