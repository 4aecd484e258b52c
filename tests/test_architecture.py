"""The rules of docs/architecture.md."""

import inspect
import re
from importlib import import_module

from support import ROOT

from pysharpe.models.base import Shape
from pysharpe.syntax.kinds import KINDS
from pysharpe.syntax.vocabulary import TOKEN_OF

LAYERS = ["solvers", "distributions", "syntax", "formats", "evaluation", "models", "interpreter", "studies"]
LAYERS += ["report", "runner", "batching", "api", "fitting", "cli", "__init__", "__main__"]


def rank(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_imports_go_one_way():
    upward = []
    for path in (ROOT / "pysharpe").rglob("*.py"):
        layer = path.relative_to(ROOT / "pysharpe").parts[0].removesuffix(".py")
        imported = re.findall(r"(?m)^\s*(?:from|import) pysharpe(?:\.| import )(\w+)", path.read_text())
        upward += [(path.name, name) for name in imported if rank(name) > rank(layer)]
    assert upward == []


def model_classes():
    paths = (
        path.rsplit(".", 1)
        for kind in KINDS.values()
        for path in (kind.model, kind.model_with_clock, kind.model_with_rows[1])
        if path
    )
    return [getattr(import_module(f"pysharpe.models.{module}"), name) for module, name in paths]


def test_each_measure_declares_the_parts_that_it_takes():
    for model in model_classes():
        for name in filter(re.compile(r"measure_|show_|(table_cdf|distribution|as_component)$").match, dir(model)):
            method = getattr(model, name)
            words = [each for each in inspect.signature(method).parameters.values() if "str" in str(each.annotation)]
            optional = [each.default is None for each in words]
            shape = getattr(method, "shape", Shape())
            assert optional == [False] * len(shape.needed) + [True] * len(shape.optional), (model, name)


def test_the_parser_and_the_models_know_the_same_measures():
    classes = model_classes()
    measures = {name.removeprefix("measure_") for each in classes for name in dir(each) if name.startswith("measure_")}
    assert measures == TOKEN_OF.keys() - {"rate"}
    manual = (ROOT / "docs" / "language.md").read_text()
    assert [name for name in measures if f"`{name}" not in manual] == []
