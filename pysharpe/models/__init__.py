"""The kinds of model. Each builds its solver's input from its rows, and answers its measures."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from pysharpe.syntax.kinds import KINDS
from pysharpe.syntax.tree import ModelDefinition, Row, Section

if TYPE_CHECKING:
    from pysharpe.models.base import Model


def _has_row(section: Section, forms: tuple[str, ...]) -> bool:
    return any(row.form in forms if isinstance(row, Row) else _has_row(row.body, forms) for row in section)


def create(name: str, definition: ModelDefinition) -> Model:
    kind = KINDS[definition.kind]
    path, (forms, special) = kind.model_with_clock if definition.clock else kind.model, kind.model_with_rows
    if forms and any(_has_row(section, forms) for section in definition.sections.values()):
        path = special
    module, class_name = path.rsplit(".", 1)
    return getattr(import_module(f"{__name__}.{module}"), class_name)(name, definition)
