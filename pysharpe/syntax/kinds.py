"""The kinds of model. This is each one's only declaration: its class, its header's options and its sections."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

Forms: TypeAlias = str | dict[str, str]  # one grammar rule for every row, or a rule for each leading keyword


class Section(NamedTuple):
    """Rows up to an `end`. An optional section says how it shows itself:

    - "divider": by its `keyword`, in place of the `end` of the section before it
    - "keyword": by its `keyword`, after that `end`
    - "states": by a row that starts with one of the states of the first section
    """

    name: str
    forms: Forms
    optional: Literal["", "divider", "keyword", "states"] = ""
    keyword: str = ""  # a regular expression for the line's start
    heading: str = ""  # the rule for that line, if it says more. It becomes a section of its own, by that name.
    body: str = ""  # the rule for the rows under each row, which have an `end` of their own
    title: str = ""  # for messages, where a lost `end` is hard to find


class Kind(NamedTuple):
    """`model` is its class, below `pysharpe.models`. It is imported when a deck first uses it."""

    model: str
    sections: tuple[Section, ...]
    options: tuple[str, ...] = ()
    model_with_clock: str = ""  # the class for the option `time`
    model_with_rows: tuple[tuple[str, ...], str] = ((), "")  # some forms of row, and the class if it has one of them


def _chain(edge: str) -> tuple[Section, ...]:
    return (
        Section("edges", edge),
        Section("rewards", "pair", "divider", r"reward([\s\\]*$|[\s\\]+default\b)", heading="default_reward"),
        Section("initial", "pair", "states"),
        Section("fastmttf", "mark", "keyword", r"fastmttf\s*$"),
    )


_BLOCK_ROWS = {"comp": "component", "series": "group", "parallel": "group", "kofn": "kofn"}
_TREE_ROWS = {"basic": "event", "repeat": "event", "transfer": "transfer", "ccf": "ccf"}
_TREE_ROWS |= dict.fromkeys(["and", "or", "not", "nand", "nor"], "gate") | {"kofn": "kofn", "nkofn": "kofn"}
_TREE_ROWS |= dict.fromkeys(["pand", "spare"], "dynamic_gate") | dict.fromkeys(["fdep", "seq"], "constraint")
_TREE_ROWS |= {"dormant": "dormant"}
_MULTISTATE_ROWS = {word: _TREE_ROWS[word] for word in ("basic", "transfer", "and", "or", "kofn")}
_TASK_ROWS = {"dist": "task", "exit": "exit", "prob": "branch", "multpath": "multpath"}
_NET = (
    Section("places", "pair", title="places"),
    *(Section(name, "transition", title=f"{name} transitions") for name in ("timed", "immediate")),
    *(Section(name, "edge", title=f"{name} arcs") for name in ("input", "output", "inhibitor")),
)

KINDS = {
    "markov": Kind(
        "chains.markov.Markov", _chain("edge"), ("readprobs", "time"), "chains.nonhomogeneous.NonhomogeneousMarkov"
    ),
    "dtmc": Kind("chains.dtmc.DiscreteChain", _chain("edge"), ("readprobs",)),
    "semimark": Kind("chains.semimark.SemiMarkov", _chain("timed_edge"), ("readprobs", "cond", "uncond")),
    "block": Kind("structures.block.Block", (Section("rows", _BLOCK_ROWS),)),
    "ftree": Kind(
        "structures.ftree.FaultTree",
        (Section("rows", _TREE_ROWS),),
        model_with_rows=(("dynamic_gate", "constraint", "dormant"), "structures.dynamic.DynamicFaultTree"),
    ),
    "mstree": Kind("structures.mstree.MultistateTree", (Section("rows", _MULTISTATE_ROWS),)),
    "pms": Kind("structures.pms.PhasedMission", (Section("phases", "phase"),)),
    "relgraph": Kind(
        "structures.relgraph.ReliabilityGraph",
        (Section("one way", "link"), Section("two way", "link", "divider", r"bidirect\s*$")),
    ),
    "graph": Kind("task_graph.TaskGraph", (Section("edges", "precedence"), Section("nodes", _TASK_ROWS))),
    "gspn": Kind("nets.net.Net", _NET),
    "srn": Kind("nets.net.Net", _NET),
    "pfqn": Kind(
        "queues.SingleChainNetwork",
        (Section("routing", "edge"), Section("stations", "station"), Section("customers", "pair")),
    ),
    "mpfqn": Kind(
        "queues.MultiChainNetwork",
        (
            Section("chains", {"chain": "chain"}, body="edge"),
            Section("stations", "station", body="rates"),
            Section("customers", "pair"),
        ),
    ),
}


def row_rules() -> list[str]:
    """The grammar rules with which any kind's rows are read."""
    rules: set[str] = set()
    for section in (section for kind in KINDS.values() for section in kind.sections):
        rules.update([section.forms] if isinstance(section.forms, str) else section.forms.values())
        rules.update([section.heading, section.body])
    return sorted(rules - {""})
