"""Markov chains (.mkv)."""

from __future__ import annotations

import re
from typing import ClassVar

from pysharpe.formats.conversion import Words
from pysharpe.formats.gui.model import OUTPUT_KEYS, Measure, Model
from pysharpe.formats.gui.records import Field, Record, by_name
from pysharpe.lazy import lazy
from pysharpe.syntax.kinds import KINDS
from pysharpe.syntax.reader import STATEMENT_RULES

# A line after a chain that starts with one of its states would be read as an initial probability.
_KEYWORDS = (*STATEMENT_RULES, *KINDS, "fastmttf")
_ZERO = re.compile(r"[0.]+")
_SETS = ("Vector UP", "Hashtable UP", "Name Up", "Values Up", "Vector DOWN", "Hashtable DOWN", "Name Down")
_UNSEEN = {"Reward_config": (), "InitProb_config": (), "Hashtable Init Prob": ("0",), "Hashtable Reward": ("0",)}


class Chain(Model):
    layout: ClassVar = {
        "Node": ("Name",),
        "Arc": ("Source", "Dest", "Rate"),
        "Output": (*OUTPUT_KEYS, *_SETS, *_UNSEEN, "Values Down", "Up_Down_config"),
        "Needed": ("Reward Needed",),
    }
    measures: ClassVar = {
        "steady state availability": Measure("SS_Avail", "{part}", "up"),
        "steady state unavailability": Measure("SS_Unavail", "{part}", "down"),
    }
    drawn = ("Node", "Arc")

    @lazy
    def _states(self) -> dict[str, Record]:
        return by_name(self.all("Node"))

    @lazy
    def _state_words(self) -> Words:
        return Words(self._states, _KEYWORDS)

    def write(self) -> None:
        for field in (field for output in self.all("Output") for field in output.fields):
            if field.key in _UNSEEN and not field.is_null:
                field.choice(*_UNSEEN[field.key])
        self.add(f"markov {self.word}")
        for arc in self.all("Arc"):
            ends = (self._state_words.of(arc.need(end).among(self._states, "state")) for end in ("Source", "Dest"))
            rate = arc.need("Rate")
            self.add(f"  {' '.join(ends)} {self.project.expression(rate)}", rate.place)
        self.add("end")

    @lazy
    def _absorbing(self) -> list[str]:
        arcs = [[arc.need(key).value for key in ("Source", "Dest", "Rate")] for arc in self.all("Arc")]
        left = {source for source, target, rate in arcs if source != target and not _ZERO.fullmatch(rate)}
        entered = {target for _, target, _ in arcs}
        return sorted(entered - left)

    def probability(self, field: Field, state: str) -> str:
        """In the long run. With an absorbing state, `prob` would be the probability of ever visiting a state."""
        if self._absorbing:
            cause = f"'{self.word}' has no steady-state availability, since no arc leaves {self._absorbing[0]!r}"
            raise field.fault(cause)
        return f"prob({self.word}, {self._state_words.of(field.among(self._states, 'state', state))})"

    def part(self, output: Record, what: str) -> str:
        """The probability of the states that are up, or of the others, in the output's configuration."""
        chosen = output.need("Up_Down_config")
        up, down = self._set(chosen, "Up"), self._set(chosen, "Down")
        if up is None or not up.items():
            raise chosen.fault(f"no 'Values Up' are given for {chosen.value!r}")
        working = dict.fromkeys(up.among(self._states, "state", state) for state in up.items())
        if down and (both := [state for state in down.items() if state in working]):
            raise down.fault(f"{both[0]!r} is also among the 'Values Up'")
        if what == "up":
            return " + ".join(self.probability(up, state) for state in working)
        failed = [state for state in self._states if state not in working]
        if down is None or not failed or set(failed) != set(down.items()):
            raise (down or up).fault("an unavailability needs each state in either 'Values Up' or 'Values Down'")
        return " + ".join(self.probability(down, state) for state in failed)

    def _set(self, chosen: Field, side: str) -> Field | None:
        name, found = None, []
        for field in self.only("Output").fields:
            if field.key == f"Name {side}":
                name = field.value
            elif field.key == f"Values {side}" and name == chosen.value:
                found.append(field)
        return Record("Output", chosen.place, found).get(f"Values {side}")
