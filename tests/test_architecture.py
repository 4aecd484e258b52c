"""The rules of docs/architecture.md."""

import re
from importlib import import_module

from support import ROOT

from pysharpe import models
from pysharpe.syntax.sections import LAYOUTS
from pysharpe.syntax.vocabulary import TOKEN_OF

LAYERS = ["solvers", "distributions", "syntax", "evaluation", "models", "interpreter", "report", "runner", "api"]
LAYERS += ["batching", "cli", "__init__", "__main__"]


def rank(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_imports_go_one_way():
    upward = []
    for path in (ROOT / "pysharpe").rglob("*.py"):
        layer = path.relative_to(ROOT / "pysharpe").parts[0].removesuffix(".py")
        imported = re.findall(r"(?m)^\s*(?:from|import) pysharpe(?:\.| import )(\w+)", path.read_text())
        upward += [(path.name, name) for name in imported if rank(name) > rank(layer)]
    assert upward == []


def test_the_parser_and_the_models_know_the_same_kinds_and_measures():
    assert {kind.split()[0] for kind in models._KINDS} == set(LAYOUTS)
    paths = (path.rsplit(".", 1) for path in models._KINDS.values())
    classes = [getattr(import_module(f"pysharpe.models.{module}"), name) for module, name in paths]
    measures = {name.removeprefix("measure_") for each in classes for name in dir(each) if name.startswith("measure_")}
    assert measures == TOKEN_OF.keys() - {"rate"}
    manual = (ROOT / "docs" / "language.md").read_text()
    assert [name for name in measures if f"`{name}" not in manual] == []
