"""The kinds of model. Each builds its solver's input from its rows, and answers its measures."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from pysharpe.syntax.tree import ModelDefinition

if TYPE_CHECKING:
    from pysharpe.models.base import Model

# Modules are imported when a deck first uses their kind.
_KINDS = {
    "markov": "markov.Markov",
    "markov time": "nonhomogeneous.NonhomogeneousMarkov",
    "dtmc": "dtmc.DiscreteChain",
    "semimark": "semimark.SemiMarkov",
    "block": "block.Block",
    "ftree": "ftree.FaultTree",
    "relgraph": "relgraph.ReliabilityGraph",
    "graph": "graph.TaskGraph",
    "gspn": "net.Net",
    "srn": "net.Net",
    "pfqn": "queues.SingleChainNetwork",
    "mpfqn": "queues.MultiChainNetwork",
}


def create(name: str, definition: ModelDefinition) -> Model:
    module, kind = _KINDS[f"{definition.kind} time" if definition.clock else definition.kind].split(".")
    return getattr(import_module(f"{__name__}.{module}"), kind)(name, definition)
