"""Reading a model, section by section, as its kind declares."""

from __future__ import annotations

import re
from collections.abc import Iterator

from pysharpe.errors import DeckWarning, Fault, respelling, suggestion
from pysharpe.syntax import tree
from pysharpe.syntax.diagnosis import bullet_fault, comment_hint
from pysharpe.syntax.kinds import KINDS, Forms, Section
from pysharpe.syntax.reader import STATEMENT_RULES, Reader, is_end, keyword
from pysharpe.syntax.source import Line

# After a chain with a state of such a name, `pms 1` is an initial probability rather than a header.
_STATE_BEFORE_KIND = ("mstree", "pms")

_LOOP = re.compile(r"\s*loop[\s\\]+[\w.]+[\s\\]*,", re.IGNORECASE)


def read_model(reader: Reader, line: Line) -> tree.ModelDefinition:
    kind, name, parameters, *options = reader.parser.parse(line, "header").children
    kind = kind.lower()
    chosen, clock = set(), None
    remaining = iter(options)
    for word in remaining:
        if word.lower() not in KINDS[kind].options:
            raise Fault(f"'{word}' is not an option of a {kind} model", line.place(word.start_pos, len(word)))
        chosen.add(word.lower())
        if word.lower() == "time" and not (clock := str(next(remaining, ""))):
            raise Fault("'time' needs the name of the clock", line.place(word.start_pos, len(word)))
    if {"cond", "uncond"} <= chosen:
        raise Fault("a model is either 'cond' or 'uncond'", line.place())
    sections = _Rows(reader, line, frozenset(chosen)).sections(KINDS[kind].sections)
    return tree.ModelDefinition(line, kind, name.value, parameters or (), frozenset(chosen), clock, sections)


def _is_statement(reader: Reader, line: Line) -> bool:
    """Whether the line could be read as a statement."""
    word = keyword(line)
    rule = "header" if word in KINDS else STATEMENT_RULES.get(word)
    if rule is None:
        return word in ("else", "elseif")
    return rule in ("echo", "include") or reader.parser.parses(line, rule)


class _Rows:
    """Reads the rows of one model."""

    def __init__(self, reader: Reader, header: Line, options: frozenset[str]) -> None:
        self.reader = reader
        self.header = header
        self.options = options

    def sections(self, declared: tuple[Section, ...]) -> dict[str, tree.Section]:
        found: dict[str, tree.Section] = {}
        divider = None
        for section, following in zip(declared, [*declared[1:], None], strict=True):
            if not self._is_present(section, divider, found):
                continue
            if section.heading and divider:
                found[section.heading] = (self.reader.parser.row(divider, section.heading),)
            try:
                found[section.name], divider = self._until_end(section, following)
            except Fault as fault:
                if section.title:
                    where = f"the section of {section.title} is being read; each needs its 'end', even if it is empty"
                    fault.hint = "\n  ".join(filter(None, [fault.hint, where]))
                raise
            if section.name == "edges" and following and following.optional:
                _warn_of_statements(self.reader, found["edges"])
        return found

    def _is_present(self, section: Section, divider: Line | None, found: dict[str, tree.Section]) -> bool:
        if section.optional == "states":
            return _initial_section_follows(self, found["edges"])
        if section.optional == "keyword":
            return bool((line := self.reader.peek()) and _opening(section).match(line.text) and self.reader.take())
        return not section.optional or divider is not None

    def _until_end(self, section: Section, following: Section | None) -> tuple[tree.Section, Line | None]:
        """The rows up to `end` or the line that opens the following section, and that line if there is one."""
        divider = _opening(following) if following and following.optional == "divider" else None
        rows: list[tree.Row | tree.RowLoop] = []
        for line in self.reader.until_end(self.header):
            if divider and divider.match(line.text):
                return tuple(rows), line
            rows.append(self.row(line, section.forms, section.body))
        return tuple(rows), None

    def row(self, line: Line, forms: Forms, body: str) -> tree.Row | tree.RowLoop:
        if _LOOP.match(line.text):
            with self.reader.inside(line):
                passes = self.reader.loop_range(line)
                return tree.RowLoop(line, passes, tuple(self.row(n, forms, body) for n in self.reader.until_end(line)))
        try:
            row = self.reader.parser.row(line, forms if isinstance(forms, str) else _form_of(line, forms))
        except Fault:
            if _is_statement(self.reader, line):
                raise self.reader.still_open(self.header, line) from None
            raise
        self.reader.note_row(self.header, line)
        return row._replace(body=self._until_end(Section("", body), None)[0]) if body else row


def _opening(section: Section) -> re.Pattern[str]:
    return re.compile(rf"\s*{section.keyword}", re.IGNORECASE)


def _form_of(line: Line, forms: dict[str, str]) -> str:
    word = line.text.split()[0].partition("\\")[0]
    if word.lower() not in forms:
        cause = f"expected one of {', '.join(forms)} or end, not {word[:40]!r}"
        raise bullet_fault(line) or Fault(
            cause, line.place_of(word), hint=comment_hint(line) or respelling(word, forms)
        )
    return forms[word.lower()]


def _written_rows(section: tree.Section) -> Iterator[tree.Row]:
    for row in section:
        yield from _written_rows(row.body) if isinstance(row, tree.RowLoop) else (row,)


def _initial_section_follows(rows: _Rows, edges: tree.Section) -> bool:
    """The manual has the section for chains that absorb or say `readprobs`; real decks give it regardless."""
    reader = rows.reader
    ahead = 0
    while (line := reader.peek(ahead)) and _LOOP.match(line.text):
        ahead += 1
    if line is None or (ahead and is_end(line)) or line.text.strip().lower() == "fastmttf":
        return False
    sources, targets = _ends(edges)
    by_manual = "readprobs" in rows.options or not targets <= sources
    if is_end(line):
        if reader.nested:
            return reader.guesses.setdefault(reader.position, by_manual)
        return reader.peek(1) is not None
    first = line.text.split()[0]
    named = first in sources or first in targets
    if _is_statement(reader, line):
        likely = by_manual or keyword(line) in _STATE_BEFORE_KIND
        return named and reader.parser.parses(line, "pair") and reader.guesses.setdefault(reader.position, likely)
    keywords = [*STATEMENT_RULES, *KINDS, "mrgp"]
    if named or keyword(line) in keywords:
        return named
    # Neither a state nor a statement. This only decides which of the two errors it gets.
    evaluated = any("$" in state for state in sources | targets)
    return evaluated or not (first.isalpha() and len(first) > 3 and suggestion(first, keywords))


def _ends(edges: tree.Section) -> tuple[set[str], set[str]]:
    """The sources and the targets, as they are written."""
    words = [word if isinstance(word, str) else word.text for row in _written_rows(edges) for word in row.words]
    return set(words[::2]), set(words[1::2])


def _warn_of_statements(reader: Reader, edges: tree.Section) -> None:
    """`bind x 2` among the edges is an edge, and its state `bind` may even become the start."""
    doubtful = [row for row in _written_rows(edges) if row.words[0] in ("bind", "var")]
    targets = _ends(edges)[1] if doubtful else set()
    for row in (row for row in doubtful if row.words[0] not in targets):
        cause = f"a statement cannot stand in a model, so this is an edge from the state '{row.words[0]}'"
        reader.warnings.append(DeckWarning(cause, row.line.place()))
