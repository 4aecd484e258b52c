"""Closed forms on both sides of each size at which the code changes its method or its representation.

Where the real size is too slow for a test, the threshold is moved down.
"""

import itertools
import math
import re

import mpmath
import pytest
from support import ask, close, error_of, net_text, run, values

from pysharpe.distributions import structure
from pysharpe.models.nets import rules as net_rules
from pysharpe.solvers.boolean import diagram, families, manager, orders
from pysharpe.solvers.chains import discrete


def binomial_chance(j, n, p):
    return mpmath.binomial(n, j) * mpmath.mpf(p) ** j * (1 - mpmath.mpf(p)) ** (n - j)


class TestChains:
    """Elimination changes at 6 and 32 states, and the matrix becomes sparse above 300."""

    SIZES = (6, 7, 8, 9, 32, 33, 34, 35, 300, 301, 303)

    @pytest.mark.parametrize("size", SIZES)
    def test_independent_units(self, size):
        n = size - 1
        rows = f"loop i,1,{n}\n$(i-1) $(i) {n}-i+1\n$(i) $(i-1) 3*i\nend"
        deck = f"markov m readprobs\n{rows}\nreward\nloop i,0,{n}\n$(i) i\nend\nend\n0 1\nend"
        down = -math.expm1(-2) / 4
        found = ask(deck, "prob(m, 0)", f"prob(m, {n})", "tvalue(.5; m, 2)", "exrt(.5; m)", "cexrt(.5; m)")
        assert found == close([0.75**n, 0.25**n, binomial_chance(2, n, down), n * down, n * (0.5 - down) / 4], 1e-9)

    @pytest.mark.parametrize("kind", ["markov", "dtmc"])
    @pytest.mark.parametrize("size", SIZES)
    def test_gamblers_ruin(self, kind, size):
        n = size - 1
        rows = f"loop i,1,{n - 1}\n$(i) $(i-1) .5\n$(i) $(i+1) .5\nend"
        deck = f"{kind} m\n{rows}\nreward default 2\nend\n1 1\nend"
        mean, spread = n - 1, (n - 1) * (1 + (n - 1) ** 2 - 2) / 3  # of the number of steps (Bach, 1997)
        found = ask(deck, f"prob(m, {n})", "mean(m)", "variance(m)", f"mean(m, {n})", "cexrinf(m)")
        assert found == close([1 / n, mean, spread + mean * (kind == "markov"), (n * n - 1) / 3, 2 * mean], 1e-9)

    @pytest.mark.parametrize("size", [299, 300, 301, 601, 603])
    def test_reward_earned_in_every_other_stage(self, size):
        deck = (
            f"markov m\nloop i,1,{size - 1}\n$(i-1) $(i) 3\nend\nreward\nloop i,0,{size - 2},2\n$(i) 2\nend\nend\nend"
        )
        stages = size // 2
        assert ask(deck, f"rvalue({stages / 2}; m)") == close([mpmath.gammainc(stages, 0, 0.75 * stages, True)], 1e-9)

    @pytest.mark.parametrize("size", [300, 301])
    def test_the_formula_of_many_equal_ways(self, size):
        deck = f"markov m\nloop i,1,{size - 2}\ns $(i) 1/{size - 2}\n$(i) f 2\nend\nend\nend\ncdf(m)"
        terms = re.findall(r"(\S+) t\(  0\) exp\( ?(\S+) t\)", run(deck).transcript)
        assert [(float(a), float(b)) for a, b in terms] == [(1, 0), (-2, -1), (1, -2)]

    @pytest.mark.parametrize("size", [300, 301])
    def test_many_closed_classes(self, size):
        pairs = (size - 1) // 2
        rows = f"loop i,1,{pairs}\ns a$(i) i\na$(i) b$(i) 1\nb$(i) a$(i) i\nend\n" + "idle s 1\n" * (size % 2 == 0)
        found = ask(f"markov m readprobs\n{rows}end\ns 1\nend", "prob(m, b7)")
        assert found == close([7 / math.comb(pairs + 1, 2) / 8])

    @pytest.mark.parametrize(
        ("size", "steps", "squared"), [(300, 900, 3000), (301, 27_270, 3000), (301, 27_271, 3000), (301, 27_271, 300)]
    )
    def test_steps_round_a_ring(self, monkeypatch, size, steps, squared):
        monkeypatch.setattr(discrete, "_SQUARED_STATES", squared)
        rows = f"loop i,1,{size - 1}\n$(i-1) $(i) .25\nend\n{size - 1} 0 .25"
        deck = f"dtmc m readprobs\n{rows}\nreward\n200 1\nend\n0 1\nend"

        def chance(moves):
            return binomial_chance(moves, steps, 0.25)

        found = ask(deck, f"tvalue({steps}; m, 200)", f"cexrt({steps + 1}; m) - cexrt({steps}; m)")
        assert found == close([sum(map(chance, range(200, steps, size)))] * 2, 1e-9)


class TestNets:
    @pytest.mark.parametrize("room", [63, 64, 150, 151, 299, 300, 1023, 1024, 1400, 9000])
    def test_a_queue_whose_arrivals_pass_a_vanishing_marking(self, room):
        deck = net_text(
            "q 0; door 0", "come ind 1; go ind 1", "enter ind 3; leave ind 1e-300",
            "door enter 1; door leave 1; q go 1", "come door 1; enter q 1", f"q come {room}",
        )  # fmt: skip
        assert ask(deck, "etok(n, q)", "tput(n, enter)") == close([room / 2, room / (room + 1)], 1e-9)

    @pytest.mark.parametrize("batch", [50, 1 << 17])
    def test_independent_units_past_the_first_hash_table(self, monkeypatch, batch):
        monkeypatch.setattr(net_rules, "_BATCH", batch)
        units = "loop i,1,11\n{}\nend".format
        deck = net_text(
            [units("up$i 1\ndown$i 0")], [units("f$i ind i * #(up$i)\nr$i ind 1 guard #(down$i) > 0")], (),
            [units("up$i f$i 1\ndown$i r$i 1")], [units("f$i down$i 1\nr$i up$i 1")],
        )  # fmt: skip
        deck += "\nfunc all() sum(i, 1, 11, #(up$i)) == 11"
        assert ask(deck, "srn_exrss(n; all)", "etok(n, up5)") == close([1 / math.factorial(12), 1 / 6], 1e-8)

    @pytest.mark.parametrize("tokens", [2**31 - 1, 2**31, 2**32, 2**52, 2**53 - 1, 2**53])
    def test_huge_numbers_of_tokens(self, tokens):
        deck = net_text(
            f"a {tokens}; b 0; c 0; idle {tokens}", "s ind 1; t ind 2; u ind 4", (),
            f"a s {tokens}; b t {tokens}; c u {tokens}", f"s b #(a); t c {tokens}; u a #(idle)",
        )  # fmt: skip
        assert ask(deck, "etok(n, b)", "prempty(n, c)", "etok(n, idle)") == close([tokens * 2 / 7, 6 / 7, tokens])

    def test_a_loop_that_takes_no_time_and_is_seldom_left_is_right_or_refused(self):
        """The way out is a random walk of `far` steps against a drift of 10 to 1."""
        net = net_text(
            "a 1; go 0; q 0", "t ind 1; u ind 1 guard #(a) == 0",
            "up ind 1 guard #(go) == 1; down ind 10; out ind 1 priority 2",
            "a t 1; q down 1; q out far; go out 1", "t go 1; up q 1; u a 1", header="srn n(far)",
        )  # fmt: skip
        chain = "markov m(far)\ns 0 1\nloop i,0,far\n$(i) $(i+1) 1\n$(i+1) $(i) 10\nend\n$(far+1) e 1\ne f 1\n"
        deck = f"{net}\n{chain}reward\ns 1\ne 1\nend\ns 1\nend"
        assert ask(deck, "etok(n, a; 290)", "rvalue(1; m; 290)") == close([0.5, 1 - 2 / math.e])
        for measure in ("etok(n, a; 1000)", "rvalue(1; m; 1000)"):
            assert "underflow" in error_of(f"{deck}\nexpr {measure}").message


class TestStructures:
    @pytest.mark.parametrize("n", [100, 101])
    @pytest.mark.parametrize("p", [1e-9, 0.5, 0.51, 0.999])
    def test_copies_are_summed_or_taken_from_the_beta_function(self, n, p):
        deck = f"ftree m(k)\nbasic x prob({p})\nkofn top k,{n},x\nend"
        chances = [binomial_chance(j, n, p) for j in range(n + 1)]
        for k in (1, 2, 25, n // 2, n - 1, n):
            found = ask(deck, f"sysprob(m; {k})", f"1 - sysprob(m; {k})", f"bimpt(1; m, x; {k})")
            assert found == close([sum(chances[k:]), sum(chances[:k]), binomial_chance(k - 1, n - 1, p)])

    @pytest.mark.parametrize(
        ("k", "n", "p"), [(262, 300, 0.0621), (961, 1000, 0.4562), (962, 1000, 0.4782), (2962, 3000, 0.7825)]
    )
    def test_a_far_tail_of_few_terms(self, k, n, p):
        deck = f"ftree m(k, p)\nbasic x prob(p)\nkofn top k,{n},x\nend"
        exact = sum(binomial_chance(j, n, p) for j in range(k, n + 1))
        assert ask(deck, f"sysprob(m; {k}, {p})", f"1 - sysprob(m; {n - k + 1}, 1 - {p})") == close([exact] * 2)

    @staticmethod
    def neighbours(n):
        """It fails when two neighbours in a row of n have failed."""
        events = "".join(f"repeat e{i} exp(1)\n" for i in range(n))
        gates = "".join(f"and g{i} e{i - 1} e{i}\n" for i in range(1, n))
        return f"ftree m\n{events}{gates}or top {' '.join(f'g{i}' for i in range(1, n))}\nend"

    @staticmethod
    def no_two_neighbours(n, t):
        p, last_works, last_failed = -math.expm1(-t), 1.0, 0.0
        for _ in range(n):
            last_works, last_failed = (last_works + last_failed) * (1 - p), last_works * p
        return last_works + last_failed

    @pytest.mark.parametrize(
        ("module", "name", "size"),
        [
            (orders, "_FEW_VARIABLES", 10),
            (orders, "_FEW_VARIABLES", 100),
            (manager, "_EXPORTED_NODES", 5),
            (manager, "_SHALLOW", 5),
            (diagram, "_CELLS", 10),
            (families, "_CELLS", 300),
            (structure, "_CELLS", 100),
        ],
    )
    def test_a_row_of_neighbours(self, monkeypatch, module, name, size):
        n = 40
        monkeypatch.setattr(module, name, size)
        found = values(
            f"{self.neighbours(n)}\nloop t,.25,2,.25\nexpr 1 - tvalue(t; m), rareevent(t; m), bimpt(t; m, e0)\nend"
        )
        times = [step / 4 for step in range(1, 9)]
        assert found[::3] == close([self.no_two_neighbours(n, t) for t in times])
        assert found[1::3] == close([(n - 1) * math.expm1(-t) ** 2 for t in times])
        assert found[2::3] == close([-math.expm1(-t) * math.exp(-t) * self.no_two_neighbours(n - 3, t) for t in times])

    @pytest.mark.parametrize(("left", "right"), [(40, 50), (29, 69)])
    def test_bounds_from_2000_sets_and_from_2001(self, left, right):
        rows = f"basic a exp(1)\nbasic b exp(2)\nkofn x 1,{left},a\nkofn y 1,{right},b\nand top x y"
        dual = f"basic a exp(1)\nbasic b exp(2)\nkofn x {left},{left},a\nkofn y {right},{right},b\nor top x y"
        deck = f"ftree m\n{rows}\nend\nftree d\n{dual}\nend"
        for t in (1e-9, 0.01, 0.3, 0.55, 1, 3):
            cuts = left * right * math.log1p(-math.expm1(-t) * math.expm1(-2 * t))
            paths = left * right * mpmath.log(-mpmath.expm1(-3 * t))
            found = ask(deck, f"cutbound({t}; m)", f"1 - cutbound({t}; m)", f"pathbound({t}; d)")
            assert found == close([-math.expm1(cuts), math.exp(cuts), mpmath.exp(paths)])

    @pytest.mark.parametrize(("left", "right"), [(100, 100), (73, 137)])
    def test_10_000_sets_are_listed_and_more_are_cut_short(self, left, right):
        deck = f"ftree m\nbasic a exp(1)\nbasic b exp(1)\nkofn x 1,{left},a\nkofn y 1,{right},b\nand top x y\nend"
        text = run(f"{deck}\nmincuts(m)").transcript
        assert len({line for line in text.splitlines() if "{" in line}) == 10_000
        assert f"order 2: {left * right}\n" in text
        assert ("the smallest" in text) == (left * right > 10_000)


def test_rates_whose_sum_overflows_are_refused():
    assert "overflow" in error_of("block m\ncomp c ss_unavail(1e308, 1e308)\nend\nexpr sysprob(m)").message


@pytest.mark.parametrize("jobs", [2000, 2001, 50_000])
def test_queues_in_doubles_and_in_long_doubles(jobs):
    deck = f"pfqn q\na b 1\nb c 1\nc a 1\nend\na fcfs 2\nb fcfs 2\nc ps 2\nend\nj {jobs}\nend"
    found = ask(deck, "qlength(q, a)", "tput(q, b)", "1 - util(q, c)")
    assert found == close([jobs / 3, 2 * jobs / (jobs + 2), 2 / (jobs + 2)])


@pytest.mark.parametrize("stages", [1000, 1001, 1002])
@pytest.mark.parametrize("t", [300, 900, 1000, 1100, 2400])
def test_poisson_tails_by_scipy_and_by_recurrence(stages, t):
    found = ask(f"block m\ncomp c erlang({stages}, 1)\nend", f"tvalue({t}; m)", f"1 - tvalue({t}; m)", f"pdf({t}; m)")
    with mpmath.workdps(30):
        tails = [mpmath.gammainc(stages, *ends, regularized=True) for ends in ((0, t), (t, mpmath.inf))]
        assert found == close([*tails, mpmath.mpf(t) ** (stages - 1) * mpmath.exp(-t) / mpmath.factorial(stages - 1)])


class TestEvaluation:
    @pytest.mark.parametrize("n", [31, 32, 8192, 8193, 8223, 8224, 16_385])
    def test_sums_term_by_term_and_in_blocks(self, n):
        deck = "func odd(i)\nif i - 2*floor(i/2)\n1\nelse\n0\nend\nend"
        found = ask(deck, f"sum(i, 1, {n}, i*i)", f"sum(i, 1, {n}, odd(i))", f"sum(i, 1, {n}, 2)")
        assert found == [n * (n + 1) * (2 * n + 1) // 6, (n + 1) // 2, 2 * n]

    @pytest.mark.parametrize("n", [31, 32, 33])
    def test_a_sum_in_a_sum_in_a_loop_of_the_same_length(self, n):
        found = values(f"loop k,2,{n}\nexpr sum(i, 1, {n}, sum(j, 1, {n}, i * j + (i > 1) * k))\nend")
        assert found == [math.comb(n + 1, 2) ** 2 + n * (n - 1) * k for k in range(2, n + 1)]

    @pytest.mark.parametrize("n", [2, 3, 8193, 8195])
    def test_loops_and_tables_in_blocks(self, n):
        deck = f"block m\ncomp c exp(1e-3)\nend\nloop t,1,{n}\nbind r 1 - tvalue(t; m)\nexpr 1 - r\nend\nexpr 1 - r"
        result = run(f"{deck}\neval(m) 1 {n} 1")
        exact = [-math.expm1(-1e-3 * t) for t in range(1, n + 1)]
        assert [record.value for record in result.records] == close([*exact, exact[-1], *exact])
        assert result.transcript.count("1 - r:") == n + 1
        assert result.transcript.count("system m") == 1

    @pytest.mark.parametrize("passes", [2, 3])
    @pytest.mark.parametrize(
        ("number", "printed"),
        [
            ("1e-99", "1.0000e-099"),
            ("9.99999e-100", "1.0000e-099"),
            ("1e-100", "1.0000e-100"),
            ("1e100", "1.0000e+100"),
        ],
    )
    def test_exponents_of_two_digits_and_of_three(self, passes, number, printed):
        assert run(f"loop i,1,{passes}\nexpr {number}\nend").transcript.count(f":   {printed}\n") == passes

    @pytest.mark.parametrize("n", [31, 32, 33])
    def test_results_that_are_kept_and_dropped(self, n):
        deck = "markov m(l)\na b l\nb c k\nend\nend\n"
        deck += f"loop j,1,4\nbind k 1 + (j > 2)\nloop i,1,{n}\nexpr mean(m; i)\nend\nend"
        assert values(deck) == close([1 / i + 1 / k for k, i in itertools.product((1, 1, 2, 2), range(1, n + 1))])

    def test_a_model_that_reads_more_sets_of_names_than_are_kept(self):
        branches = "".join(f"{'elseif' if i else 'if'} which == {i}\nx{i}\n" for i in range(10))
        deck = f"func rate()\n{branches}end\nend\nmarkov m\na b rate()\nend\nend\nloop j,1,2\n"
        deck += "".join(f"bind x{i} j * {i + 1}\nbind which {i}\nexpr 1 / mean(m)\n" for i in range(10))
        assert values(f"{deck}end") == close([j * i for j in (1, 2) for i in range(1, 11)])
