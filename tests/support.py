"""Running decks from tests, and independent calculations to compare them with."""

import subprocess
import sys
from pathlib import Path

import mpmath
import pytest

import pysharpe
from pysharpe.solvers.watcher import Unwatched

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = sorted((ROOT / "examples").rglob("*.in"))


class Notes(Unwatched):
    """What a solver says of its methods."""

    text = ""

    def note(self, text):
        self.text += text + "\n"


def run(text, **overrides):
    """Run statements that lack only the deck's last `end`."""
    return pysharpe.loads(f"{text}\nend\n", name="deck.in").run(overrides)


def values(text, **overrides):
    return [record.value for record in run(text, **overrides).records]


def ask(text, *expressions):
    return values(text + "".join(f"\nexpr {expression}" for expression in expressions))


def warnings_of(text):
    return " | ".join(warning.message for warning in run(text).warnings)


def error_of(text):
    with pytest.raises(pysharpe.DeckError) as caught:
        run(text)
    assert "internal error" not in caught.value.message
    return caught.value


def close(expected, rel=1e-10):
    """Relative to each value, however small."""
    floats = [float(each) for each in expected] if hasattr(expected, "__iter__") else float(expected)
    return pytest.approx(floats, rel=rel, abs=1e-270)


def command(*arguments, stdin=b"", **options):
    return subprocess.run(
        [sys.executable, "-m", "pysharpe", *map(str, arguments)],
        input=stdin,
        capture_output=True,
        timeout=120,
        **options,
    )


def chain_text(edges, header="markov m", start="0 1", rewards=None):
    lines = [header, *(f"{i} {j} {rate!r}" for (i, j), rate in edges.items())]
    if rewards:
        lines += ["reward", *(f"{state} {reward!r}" for state, reward in rewards.items())]
    return "\n".join([*lines, "end", start, "end"])


def generator(edges):
    size = 1 + max(max(pair) for pair in edges)
    matrix = mpmath.zeros(size)
    for (i, j), rate in edges.items():
        matrix[i, j] += rate
        matrix[i, i] -= rate
    return matrix


def transient(edges, t, digits=330):
    """The probabilities at t from state 0."""
    with mpmath.workdps(digits):
        return list(mpmath.expm(generator(edges) * t)[0, :])


def stationary(edges):
    with mpmath.workdps(330):
        equations = generator(edges).T
        equations[0, :] = mpmath.ones(1, equations.cols)
        return list(mpmath.lu_solve(equations, [1] + [0] * (equations.rows - 1)))


def net_text(places, timed, immediate=(), inputs=(), outputs=(), inhibitors=(), header="srn n"):
    """Each section is a list of lines, or one string with semicolons between them."""
    sections = [
        s.split("; ") if isinstance(s, str) else s for s in (places, timed, immediate, inputs, outputs, inhibitors)
    ]
    return "\n".join([header, *(line for section in sections for line in [*section, "end"])])


def make_files(texts):
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text.encode())


def all_files():
    return {path.as_posix(): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def random_gates(rng, events):
    """Rows, and whether the top occurs given the set of events that do."""
    gates = {}
    for name in (f"top:{i}" for i in range(rng.randint(1, 6))):
        inputs = [*list(gates)[-1:], *rng.choices([*events, *gates], k=rng.randint(1, 4))]
        gates[name] = rng.choice([1, len(inputs), rng.randint(1, len(inputs))]), inputs

    def occurs(true):
        true = set(true)
        for gate, (k, inputs) in gates.items():
            true |= {gate} if sum(each in true for each in inputs) >= k else set()
        return name in true

    return [f"kofn {gate} {k}, {len(inputs)}, {' '.join(inputs)}" for gate, (k, inputs) in gates.items()], occurs
