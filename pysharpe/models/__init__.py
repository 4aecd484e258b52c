"""The kinds of model. Each builds its solver's input from its rows, and answers its measures."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from pysharpe.syntax.tree import ModelDefinition

if TYPE_CHECKING:
    from pysharpe.models.base import Model

# Modules are imported when a deck first uses their kind.
_KINDS = {
    "markov": "chains.markov.Markov",
    "markov time": "chains.nonhomogeneous.NonhomogeneousMarkov",
    "dtmc": "chains.dtmc.DiscreteChain",
    "semimark": "chains.semimark.SemiMarkov",
    "block": "structures.block.Block",
    "ftree": "structures.ftree.FaultTree",
    "relgraph": "structures.relgraph.ReliabilityGraph",
    "graph": "task_graph.TaskGraph",
    "gspn": "nets.net.Net",
    "srn": "nets.net.Net",
    "pfqn": "queues.SingleChainNetwork",
    "mpfqn": "queues.MultiChainNetwork",
}


def create(name: str, definition: ModelDefinition) -> Model:
    module, kind = _KINDS[f"{definition.kind} time" if definition.clock else definition.kind].rsplit(".", 1)
    return getattr(import_module(f"{__name__}.{module}"), kind)(name, definition)
