"""The kinds of model. Each builds its solver's input from its rows, and answers its measures."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from pysharpe.syntax.kinds import KINDS
from pysharpe.syntax.tree import ModelDefinition

if TYPE_CHECKING:
    from pysharpe.models.base import Model


def create(name: str, definition: ModelDefinition) -> Model:
    kind = KINDS[definition.kind]
    module, class_name = (kind.model_with_clock if definition.clock else kind.model).rsplit(".", 1)
    return getattr(import_module(f"{__name__}.{module}"), class_name)(name, definition)
