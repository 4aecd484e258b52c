"""The outputs that were saved with a model, printed much as the GUI's own decks print them."""

from __future__ import annotations

import re

from pysharpe.formats.conversion import unused
from pysharpe.formats.gui.model import Model
from pysharpe.formats.gui.records import Field, Record


def saved_outputs(model: Model) -> list[Record]:
    """The record `Output` holds them all, each from its `Output name` on."""
    outputs: list[Record] = []
    for field in (field for record in model.all("Output") for field in record.fields):
        if field.key == "Output name":
            outputs.append(Record("Output", field.place, []))
        if outputs:
            outputs[-1].fields.append(field)
    return outputs


def write_outputs(models: list[Model]) -> None:
    """With several models, each label ends in its model's name."""
    project = models[0].project
    ranges = (output.given("Time") for model in models for output in saved_outputs(model))
    project.names.update(name for field in ranges if field for name in re.findall(r"[\w.]+", field.value))
    clock = unused("t", project.names)
    for model in models:
        project.deck.add("", model.place)
        project.deck.add(f"echo {'*' * 76}", model.place)
        project.deck.add(f"echo {'*' * 9}  Outputs asked for the model: {model.word} {'*' * 14}", model.place)
        suffix = "_" + re.sub(r"\W", "_", model.word) if len(models) > 1 else ""
        for output in saved_outputs(model):
            _write(model, output, suffix, clock)


def _write(model: Model, output: Record, suffix: str, clock: str) -> None:
    deck, name = model.project.deck, output.need("Output name")
    title = " ".join(re.findall(r"[^\s()-]+", name.value.lower()))
    if title not in model.measures:
        raise name.unknown()
    output.expect("Grid values", "0")
    measure = model.measures[title]
    if not measure.part:
        output.expect("State")
    part = model.part(output, measure.part) if measure.part else ""
    formula = measure.formula.format(model=model.word, part=part, t=clock)
    label = unused(measure.label + suffix, model.project.names)
    subject = f" for: {part}" if part and measure.formula != "{part}" else ""
    deck.add(f"echo {' '.join(name.value.split())}{subject}", name.place)
    if "{t}" in measure.formula:
        times = output.need("Time")
        deck.add(f"func {label}({clock}) {formula}", name.place)
        deck.add(f"loop {clock}, {_range(model, times)}", times.place)
        deck.add(f"  expr {label}({clock})", name.place)
        deck.add("end", times.place)
    else:
        output.expect("Time")
        deck.add(f"var {label} {formula}", name.place)
        deck.add(f"expr {label}", name.place)


def _range(model: Model, times: Field) -> str:
    bounds = [model.project.expression(times._replace(value=each.strip())) for each in times.value.split(",")]
    if len(bounds) not in (1, 3):
        raise times.fault("expected a start, an end and a step, such as 0,100,1")
    return ", ".join(bounds if len(bounds) == 3 else [*bounds, *bounds, "1"])
