"""Time pysharpe beside its peers, check the answers, and print Markdown tables. Linux only.

python benchmarks/run.py PUBLIC_MODELS [--storm-python PYTHON] [--only WORDS] [--runs N]

PUBLIC_MODELS holds corpus/lecture, corpus/field, and in benchmarks/ nets, aralia and dynamic, the last two each with
its .tsv of answers.
"""

from __future__ import annotations

import argparse
import csv
import functools
import itertools
import json
import math
import re
import shutil
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import decks
import qvbs
from dynamic_trees import dynamic_trees
from measure import Command, Timing, once, side_by_side
from openpsa import open_psa

HERE = Path(__file__).resolve().parent
PYSHARPE = [sys.executable, "-P", "-m", "pysharpe"]
FLOOR = [sys.executable, "-c", "import numpy, lark, click"]
AS_JSON = ["--output-format", "json"]

# Name, model, size, whether transient, Storm's property, the published value, and the target ratio.
NETS = [
    ("kanban 4, throughput", "kanban", "n=4", 0, 'R{"throughput"}=? [S]', 0.2758897531, 1),
    ("kanban 5, throughput", "kanban", "n=5", 0, 'R{"throughput"}=? [S]', 0.3071247593, 1),
    ("kanban 4 at t = 10", "kanban", "n=4", 1, 'R{"parts"}=? [I=10]', 3.515474170, 1),
    ("kanban 5 at t = 10", "kanban", "n=5", 1, 'R{"parts"}=? [I=10]', 4.355595202, None),
    ("tandem 255 at t = 0.2", "tandem", "c=255", 1, 'R{"customers"}=? [I=0.2]', 203.8965572, 2),
    ("tandem 255, long run", "tandem", "c=255", 0, "", 255.8280970, None),
]
# The rows whose ratios to Storm must have a geometric mean of at most MEAN_TARGET.
AVERAGED, MEAN_TARGET = [*qvbs.BESIDE_STORM, "kanban 4, throughput", "kanban 5, throughput"], 0.5
SCALED = [
    ("deck lines", decks.statements, 10_000),
    ("edge lines", decks.queue_edges, 100_000),
    ("loop passes, as arrays", decks.time_loop, 400_000),
    ("loop passes, one by one", decks.rebinding_one_by_one, 10_000),
    ("gates", decks.wide_tree, 3_000),
    ("tree depth", decks.deep_tree, 5_000),
    ("markings of one queue", decks.queue_net, 100_000),
]


class Row(NamedTuple):
    work: str
    ours: Timing
    peer_name: str
    peer: Timing | None
    target: float | None
    right: bool
    megabytes: float = math.inf

    def __str__(self) -> str:
        ratio = self.ours.seconds / self.peer.seconds if self.peer else math.nan
        met = self.ours.megabytes <= self.megabytes and not ratio > (self.target or math.inf)
        verdict = (
            "WRONG" if not self.right else "MISSED" if not met else "met" if self.peer and self.target else "right"
        )
        peer = f"{self.peer_name} {self.peer.seconds:.2f} s" if self.peer else f"{self.peer_name} missing"
        cells = [self.work, f"{self.ours.seconds:.2f} s", f"{self.ours.megabytes:.0f} MB", peer]
        return table_row(*cells, f"{ratio:.2f}" if self.peer else "", f"{self.target or ''}", verdict)


def table_row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def heading(*cells: str) -> str:
    return f"\n{table_row(*cells)}\n{'|---' * len(cells)}|"


def gives(timing: Timing, expected: float, tolerance: float = 1e-9) -> bool:
    numbers = re.findall(r"-?\d\.\d+e[+-]\d+", timing.output[-500:])
    return timing.status == 0 and bool(numbers) and math.isclose(float(numbers[-1]), expected, rel_tol=tolerance)


def first(timing: Timing, key: str) -> float:
    return json.loads(timing.output)["decks"][0]["results"][0][key]


def has(timing: Timing, key: str, expected: float, tolerance: float) -> bool:
    results = json.loads(timing.output)["decks"][0]["results"]
    return any(math.isclose(result[key] or 0, expected, rel_tol=tolerance) for result in results)


class Benchmark:
    def __init__(self, given: argparse.Namespace, scratch: Path) -> None:
        self.models, self.runs, self.scratch, self.only = given.models, given.runs, scratch, given.only
        self.storm = given.storm_python if once([given.storm_python, "-c", "import stormpy"]).status == 0 else None

    def wanted(self, work: str, *needed: Path) -> bool:
        if self.only and not any(word in work for word in self.only):
            return False
        for path in (path for path in needed if not path.exists()):
            print(f"{work}: {path} is missing", file=sys.stderr)
        return all(path.exists() for path in needed)

    def written(self, deck: decks.Generated) -> Command:
        path = Path(tempfile.mkdtemp(dir=self.scratch), "deck.in")
        path.write_text(deck.text)
        return [*PYSHARPE, path]

    def copies(self, count: int) -> Command:
        folder, lectures = Path(tempfile.mkdtemp(dir=self.scratch)), sorted(self.models.glob("corpus/lecture/*.in"))
        for at in range(count):
            shutil.copy(lectures[at % len(lectures)], folder / f"{at}.in")
        return [*PYSHARPE, "batch", folder, "--out-dir", folder / "results", "-j", "2"]

    def against_floor(
        self, work: str, command: Command, target: float, right: Callable[[Timing], bool], runs: int = 1
    ) -> Row:
        ours, floor = side_by_side([command, FLOOR], runs * self.runs)
        return Row(work, ours, "floor", floor, target, right(ours))

    def small_work(self) -> Iterator[Row]:
        lecture = self.models / "corpus/lecture/wfs_repair.in"
        if self.wanted(work := "a lecture deck, without SciPy", lecture):
            agrees = once([*PYSHARPE, "check", "--excerpt", lecture]).status == 0
            lean = "scipy" not in once([sys.executable, "-X", "importtime", *PYSHARPE[1:], lecture]).errors
            yield self.against_floor(work, [*PYSHARPE, lecture], 1.4, lambda _: agrees and lean, runs=8)
        sensors = self.models / "corpus/field/sensor_network_hw_lk.in"
        if self.wanted(work := "sensor network, 40,001 points", sensors):
            expected = sensors.with_suffix(".out").read_text()
            yield self.against_floor(work, [*PYSHARPE, sensors], 8, lambda t: t.output == expected, 2)._replace(
                megabytes=500
            )
        for work, make, size, target in (
            ("100,000 edge lines of a queue", decks.queue_edges, 100_000, 20),
            ("100,000 edge lines of a grid", decks.grid_edges, 100_000, 20),
            ("10,000 passes that rebind a rate", decks.rebinding, 10_000, 3),
            ("avgvalue over ten years of monthly tests", decks.proof_tests, 10, 5),
            ("mean life of a proof-tested pair", decks.proof_tested_pair, 720, 15),
            ("400 ageing units", decks.ageing_units, 400, 15),
            ("a nearly fixed stay, of 10,000 stages", decks.nearly_fixed_stay, 10_000, 15),
            ("20 lognormal tasks in series", decks.tasks_in_series, 20, 15),
        ):
            if self.wanted(work):
                deck = make(size)
                yield self.against_floor(work, self.written(deck), target, lambda t, last=deck.last: gives(t, last))
        if self.wanted(work := "batch of 1,000 lecture decks, -j 2", lecture):
            yield self.against_floor(
                work, self.copies(1000), 50, lambda t: t.output.endswith("1000 written, 0 failed\n")
            )

    def studies(self) -> Iterator[Row]:
        if self.wanted(work := "131,072 samples of a tree over two chains"):
            deck = decks.two_chains()
            command = [*self.written(deck), "--uncertain", "lambda=uniform(1e-3, 1e-2)", "--samples", "131072"]
            yield self.against_floor(work, [*command, *AS_JSON], 30, lambda t: has(t, "mean", deck.last, 1e-6))
        sensors = self.models / "corpus/field/sensor_network_hw_lk.in"
        if self.wanted(work := "sensitivity of the sensor network", sensors):
            ask = [*PYSHARPE, sensors, "--expr", "Availability(10000)", *AS_JSON]
            low, high = (first(once([*ask, "--set", f"lambda_hw=0.00011416*{x}"]), "value") for x in (0.9999, 1.0001))
            slope = (high - low) / (0.00011416 * 2e-4)
            yield self.against_floor(work, [*ask, "--sensitivity"], 30, lambda t: has(t, "derivative", slope, 1e-6))

    def nets(self) -> Iterator[Row]:
        for work, model, size, transient, query, expected, target in NETS:
            if self.wanted(work):
                ours = [*PYSHARPE, HERE / "models" / f"{model}.in", "--set", size, "--set", f"transient={transient}"]
                storm = [
                    self.storm,
                    HERE / "storm_query.py",
                    HERE / "models" / f"{model}.prism",
                    size,
                    query,
                ]
                peer = storm if query and self.storm else None if query else FLOOR
                timing, *peers = side_by_side([ours, peer] if peer else [ours], self.runs)
                if (
                    query
                    and peers
                    and (peers[0].status or abs(float(peers[0].output.split()[-1]) / expected - 1) > 1e-4)
                ):
                    print(f"{work}: Storm failed or disagrees: {peers.pop().errors[-200:]}", file=sys.stderr)
                name = "Storm" if query else "floor"
                yield Row(work, timing, name, peers[0] if peers else None, target, gives(timing, expected, 6e-10), 4000)

    def public_nets(self) -> Iterator[Row]:
        for name, target in (qvbs.BESIDE_STORM | qvbs.BESIDE_FLOOR).items():
            if not self.wanted(name, deck := self.models / "benchmarks/nets" / f"{name}.in"):
                continue
            if name in qvbs.BESIDE_FLOOR:
                yield self.against_floor(name, [*PYSHARPE, deck], target, functools.partial(qvbs.is_right, deck), 5)
            else:
                ours, storm = qvbs.beside_storm(deck, PYSHARPE, self.storm, self.runs)
                yield Row(name, ours, "Storm", storm, target, qvbs.is_right(deck, ours), 4000)

    def all_nets(self) -> Iterator[Row | str]:
        ratios = []
        for row in itertools.chain(self.nets(), self.public_nets()):
            yield row
            if row.work in AVERAGED and row.peer:
                ratios.append(row.ours.seconds / row.peer.seconds)
        if len(ratios) == len(AVERAGED):
            mean = statistics.geometric_mean(ratios)
            work = "geometric mean of the two throughputs and the four large QVBS nets"
            yield table_row(
                work, "", "", "Storm", f"{mean:.2f}", f"{MEAN_TARGET}", "MISSED" if mean > MEAN_TARGET else "met"
            )

    def trees(self) -> Iterator[Row]:
        table, scram = self.models / "benchmarks/aralia.tsv", shutil.which("scram")
        if not (self.wanted("Aralia", table) or self.wanted("das9701", table)):
            return
        solved = []
        for tree in csv.DictReader(table.read_text().splitlines(), delimiter="\t"):
            deck, hard = table.with_name("aralia") / f"{tree['tree']}.in", tree["scram_seconds"] == "timeout"
            if tree["probability"] == "unknown" or not self.wanted(tree["tree"] if hard else "Aralia"):
                continue
            (xml := self.scratch / "tree.xml").write_bytes(open_psa(deck.read_text()))
            peer = [[scram, "--bdd", "--probability", "true", "-l", "1", xml]] if scram and not hard else []
            ours, *peers = side_by_side([[*PYSHARPE, deck], *peer], 1 if hard else self.runs)
            value = float(tree["probability"])
            if peers and not math.isclose(
                float(re.findall(r'probability="(.*?)"', peers[0].output)[0]), value, rel_tol=1e-5
            ):
                print(f"{tree['tree']}: SCRAM disagrees", file=sys.stderr)
            row = Row(
                tree["tree"],
                ours,
                "SCRAM",
                peers[0] if peers else None,
                None,
                gives(ours, value, 1e-6 if hard else 1e-9),
            )
            if hard:
                yield row._replace(peer_name="floor", peer=once(FLOOR))
            else:
                solved.append(row)
        if solved:
            slowest = max(solved, key=lambda row: row.ours.seconds)
            ours = slowest.ours._replace(
                seconds=sum(r.ours.seconds for r in solved), megabytes=max(r.ours.megabytes for r in solved)
            )
            total = slowest.peer and slowest.peer._replace(seconds=sum(r.peer.seconds for r in solved if r.peer))
            yield Row(
                f"{len(solved)} Aralia trees, in all", ours, "SCRAM", total, 4, all(row.right for row in solved), 2000
            )
            yield slowest._replace(work=f"the slowest of them, {slowest.work}")

    def rankings(self) -> Iterator[Row]:
        """Each may take twice as long as the top probability, and a second. The tree nearest to that is shown."""
        table = self.models / "benchmarks/aralia.tsv"
        for work, statement in (
            ("importance", "importance(0; tree)"),
            ("100 ranked cut sets", "rankcuts(0; tree) 100"),
        ):
            if not self.wanted(work, table):
                continue
            rows = []
            for tree in csv.DictReader(table.read_text().splitlines(), delimiter="\t"):
                if not tree["minimal_cut_sets"].isdigit():
                    continue
                deck = table.with_name("aralia") / f"{tree['tree']}.in"
                (asking := self.scratch / "asking.in").write_text(
                    deck.read_text().replace("expr sysprob(tree)", statement)
                )
                ours, top = side_by_side([[*PYSHARPE, asking, *AS_JSON], [*PYSHARPE, deck]], self.runs)
                right = not ours.status and has(ours, "probability", float(tree["probability"]), 1e-9)
                if right and statement.startswith("rankcuts"):
                    right = first(ours, "count") == int(tree["minimal_cut_sets"])
                allowed = top._replace(seconds=2 * top.seconds + 1)
                rows.append(Row(tree["tree"], ours, "twice the top and 1 s:", allowed, 1, right))
            worst = max(rows, key=lambda row: (not row.right, row.ours.seconds / row.peer.seconds if row.peer else 0))
            yield worst._replace(work=f"{work}, the worst of {len(rows)} Aralia trees, {worst.work}")

    def dynamic(self) -> Iterator[Row]:
        if self.wanted("dynamic trees", table := self.models / "benchmarks/dynamic.tsv"):
            yield from (Row(*cells) for cells in dynamic_trees(table, PYSHARPE, self.storm, self.runs))

    def scaling(self) -> Iterator[str]:
        for work, make, size in [*SCALED, ("decks in a batch", None, 1000)]:
            if self.wanted(f"scaling {work}", *([] if make else [self.models / "corpus/lecture"])):
                made = [make(each) for each in (size, 10 * size)] if make else []
                commands = list(map(self.written, made)) or [self.copies(size), self.copies(10 * size)]
                small, large = side_by_side(commands, 1)
                right = not (small.status or large.status) and all(
                    map(gives, (small, large), (deck.last for deck in made))
                )
                times = f"{small.seconds:.2f} s, {large.seconds:.2f} s", f"{large.seconds / small.seconds:.1f}"
                memory = (
                    f"{small.megabytes:.0f} MB, {large.megabytes:.0f} MB",
                    f"{large.megabytes / small.megabytes:.1f}",
                )
                yield table_row(work, f"{size:,}", *times, *memory, "right" if right else "WRONG")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", type=Path, metavar="PUBLIC_MODELS")
    parser.add_argument("--storm-python", default=sys.executable, help="a Python that has stormpy")
    parser.add_argument("--only", action="append", help="only the rows whose name has these words; repeatable")
    parser.add_argument("--runs", type=int, default=3, help="of each command")
    lines = []
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(parser.parse_args(), Path(scratch))
        once([*PYSHARPE, HERE / "models" / "tandem.in"])  # fills the caches of bytecode and grammar
        for part in (
            [heading("work", "pysharpe", "peak memory", "peer", "ratio", "target", "verdict")],
            benchmark.small_work(),
            benchmark.studies(),
            benchmark.all_nets(),
            benchmark.trees(),
            benchmark.dynamic(),
            benchmark.rankings(),
            [heading("input", "usual size", "time at 1x, 10x", "ratio", "memory at 1x, 10x", "ratio", "answers")],
            benchmark.scaling(),
        ):
            for row in part:
                lines.append(str(row))
                print(row, flush=True)
    return int(any("WRONG" in line for line in lines))


if __name__ == "__main__":
    sys.exit(main())
