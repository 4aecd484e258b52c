"""A whole project, or a lone model file, as one deck."""

from __future__ import annotations

import os
import re
from pathlib import Path

from pysharpe.errors import Fault, Place
from pysharpe.formats.conversion import Conversion, Words
from pysharpe.formats.gui.chains import Chain
from pysharpe.formats.gui.index import Index, definition, read_index
from pysharpe.formats.gui.model import NAME, Model, Project
from pysharpe.formats.gui.nets import Net
from pysharpe.formats.gui.outputs import saved_outputs, write_outputs
from pysharpe.formats.gui.records import Field, fields_of
from pysharpe.formats.gui.structures import Diagram, Tree
from pysharpe.paths import in_any_case

_KINDS: dict[str, tuple[type[Model], str]] = {
    "markov": (Chain, ".mkv"),
    "srn": (Net, ".srn"),
    "fault tree": (Tree, ".flt"),
    "reliability block diagrams": (Diagram, ".rbd"),
}


def convert(text: str, file: str, deck: Conversion) -> None:
    project, whole = Project(deck, is_lone_model=text.lstrip().startswith("Type")), Place(file)
    deck.add("* Converted by pysharpe from the files of SHARPE's GUI.", whole)
    deck.add("format 8", whole)
    if project.is_lone_model:
        _read_lone_model(text, file, project)
    else:
        _read_project(read_index(text, file), file, project)
    models = _written_models(project)
    for model in models:
        deck.add("", model.place)
        for row in model.rows:
            deck.add(*row)
    if asked := [model for model in models if saved_outputs(model)]:
        write_outputs(asked)
    else:
        deck.warn("no output is saved here, so nothing is printed; --as-deck gives a deck to add some to", whole)
    deck.add("", whole)
    deck.add("end", whole)


def _kind(field: Field) -> tuple[type[Model], str]:
    if (kind := _KINDS.get(field.value.lower().removesuffix(" model"))) is None:
        raise field.unknown()
    return kind


def _read_lone_model(text: str, file: str, project: Project) -> None:
    """A chain's file does not hold its name."""
    fields = fields_of(text, file)
    named = [field.key for field in fields[1:3]] == ["SubModel", "Name"]
    name = fields[2].value if named else Path(file).stem.strip("<>")
    project.models[name] = _kind(fields[0])[0](Words().of(name), fields, project)


def _read_project(index: Index, file: str, project: Project) -> None:
    words = Words(entry.need("SubModel").value for entry in index.submodels)
    for entry in index.submodels:
        name, listed = entry.need("SubModel"), entry.need("Type")
        kind, suffix = _kind(listed)
        path = _model_file(file, index.name.value, name, suffix)
        fields = fields_of(project.deck.read(path), path)
        if not fields:
            project.deck.warn("the file is empty, so its model is left out", Place(path))
        elif fields[0].key != "Type" or _kind(fields[0])[0] is not kind:
            raise fields[0].fault(
                f"expected the 'Type' of a {listed.value}, as line {listed.place.line} of {file} says"
            )
        else:
            project.models[name.value] = kind(words.of(name.value), fields, project)
    for function in index.functions:
        name = function.record.need("Name")
        if (first := project.functions.setdefault(name.value, name)) is not name:
            raise name.fault(f"there is already a function {name.value!r}, on line {first.place.line}")
        project.deck.add("", name.place)
        for line, origin in definition(function):
            project.names.update(NAME.findall(line))
            project.deck.add(line, origin)


def _model_file(file: str, saved_name: str, submodel: Field, suffix: str) -> str:
    """Beside the project file, under its name or, if it was renamed, under the name that it was saved with."""
    names = [f"{stem}_{submodel.value}{suffix}" for stem in (Path(file).stem, saved_name) if stem[:1] != "<"]
    for name in (name for name in names if not re.search(r"[/\\:\0]", name)):
        path = os.path.join(os.path.dirname(file), name)
        found = [path] if os.path.exists(path) else [str(each) for each in in_any_case(Path(path))]
        if len(found) > 1:
            raise submodel.fault(f"cannot tell which file to read: {found[0]} and {found[1]} differ only in case")
        if found and os.path.isfile(found[0]):
            return found[0]
    raise submodel.fault(f"its file {''.join(names[:1])} is missing", "a project's files must lie in one folder")


def _written_models(project: Project) -> list[Model]:
    """An unfinished drawing is left out, if no result depends on it."""
    written, faults = [], {}
    for model in project.models.values():
        if not model.all("Output"):
            project.deck.warn("the file has no 'Output' record; was it cut short?", Place(model.place.file))
        if not model.all(*model.drawn):
            if saved_outputs(model):
                project.deck.warn(f"'{model.word}' is empty, so its outputs are left out", model.place)
            continue
        try:
            model.write()
            written.append(model)
        except Fault as fault:
            faults[model] = fault
    for model, error in faults.items():
        if project.is_lone_model or model.is_used or saved_outputs(model):
            raise error
        cause = f"'{model.word}' has no outputs, and is left out: {error.message}"
        project.deck.warn(cause, error.place or model.place)
    return written
