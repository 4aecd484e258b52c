"""Parsing one line by a given rule of the grammar."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from lark import Token, UnexpectedInput
from lark.parsers.lalr_interactive_parser import InteractiveParser

from pysharpe.errors import DeckWarning, Fault
from pysharpe.syntax import tree
from pysharpe.syntax.diagnosis import explain
from pysharpe.syntax.grammar import line_parser
from pysharpe.syntax.nodes import offset, term_width
from pysharpe.syntax.precedence import misleading
from pysharpe.syntax.source import Line
from pysharpe.syntax.vocabulary import TIME_IS_OPTIONAL, TOKEN_OF

_OPENING = re.compile(r"[\s\\]*\(")
_PUNCTUATION = re.compile(r"[(),;]")
_NOT_PLAIN = re.compile(r"[,;()\\$]")
_PLAIN_NUMBER = re.compile(r"[0-9]{1,99}\.?[0-9]*(?:[eE][+-]?[0-9]{1,2})?\s*")
HIDING_POLY = "poly "  # before the name of a poly that hides a form of distribution, among the user's functions
_WORDS_BEFORE_VALUE = {"edge": 2, "pair": 1}


class LineParser:
    """Parses the lines of one deck. `functions` are the user's, which hide built-ins of the same name."""

    def __init__(self, functions: frozenset[str] = frozenset()) -> None:
        self.functions = functions
        self.warnings: list[DeckWarning] = []
        self._known: dict[tuple[str, frozenset[str]], tree.Node] = {}

    def parse(self, line: Line, rule: str) -> Any:
        try:
            parsed = self._parse(line.text, rule)
        except UnexpectedInput as error:
            raise explain(error, line, rule) from None
        except Fault as fault:
            raise fault.placed(line.place(*(fault.span or ()))) from None
        self._review(parsed, line, 0)
        return parsed

    def _review(self, parsed: Any, line: Line, shift: int) -> None:
        for at, cause in sorted(misleading(parsed, line.text[shift:])):
            self.warnings.append(DeckWarning(cause, line.place(shift + at, 1)))

    def parses(self, line: Line, rule: str) -> bool:
        try:
            self._parse(line.text, rule)
        except (UnexpectedInput, Fault):
            return False
        return True

    def expression(self, line: Line) -> tree.Expression:
        return tree.Expression(self.parse(line, "expression"), line)

    def row(self, line: Line, form: str) -> tree.Row:
        if form in _WORDS_BEFORE_VALUE and (row := self._plain_row(line, form)):
            return row
        words, values, keywords, law = [], [], [], None
        for child in self.parse(line, form).children:
            if isinstance(child, list):
                law = tree.Law(child[0], line)
            elif not isinstance(child, Token):
                values.append(tree.Expression(child, line))
            elif child.type == "WORD":
                words.append(child.value)
            else:
                keywords.append(child.lower())
        return tree.Row(line, form, tuple(words), tuple(values), tuple(keywords), law)

    def _plain_row(self, line: Line, form: str) -> tree.Row | None:
        """Generated decks have many rows and few distinct rates: split off the words, parse each rate once."""
        count = _WORDS_BEFORE_VALUE[form]
        *words, text = line.text.split(None, count)
        shift = len(line.text) - len(text)
        if len(words) < count or _NOT_PLAIN.search(line.text, 0, shift):
            return None
        key = (text, self.functions)
        node = self._known.get(key)
        if node is None:
            try:
                plain = _PLAIN_NUMBER.fullmatch(text)
                node = tree.Number(0, float(text)) if plain else self._parse(text, "expression")
            except (UnexpectedInput, Fault):
                return None
            self._known[key] = node
            self._review(node, line, shift)
        return tree.Row(line, form, tuple(words), (tree.Expression(node, line, shift),))

    def _parse(self, text: str, rule: str) -> Any:
        parser = line_parser().parse_interactive(text, rule)
        try:
            return self._feed(parser, text)
        except UnexpectedInput as error:
            error.interactive_parser = parser  # which knows what it would have accepted
            raise

    def _feed(self, parser: InteractiveParser, text: str) -> Any:
        token = None
        terms = None
        for token in parser.iter_parse():
            if terms is not None and terms.starts_term(token):
                parser.feed_token(Token.new_borrow_pos("COMMA", ",", token))
            if token.type == "NAME":
                if token.lower() in TOKEN_OF and "MEASURE" in parser.choices():
                    token.type = self._type_of(token, text)
            elif token.type == "WORD":
                if "$" in token:
                    token.value = self._template(token)
            elif token.type in ("GEN", "CDF") and self._is_own_poly(token, text):
                token.type = "NAME"
            elif token.type == "GEN":
                terms = _TermBreaks(token, text)
        return parser.feed_eof(token)

    def _is_own_poly(self, name: Token, text: str) -> bool:
        """The built-in form is left where no poly could stand: without brackets, or with a ';' in them."""
        if HIDING_POLY + name not in self.functions:
            return False
        if opening := _OPENING.match(text, name.end_pos or 0):
            return all(text[at] != ";" for at in separators(text, opening.end()))
        return not text[name.end_pos :].strip()

    def _type_of(self, name: Token, text: str) -> str:
        opening = _OPENING.match(text, name.end_pos or 0)
        if not opening or text[opening.end() :].lstrip().startswith(")"):  # a variable may be written `mttf()`
            return "NAME"
        marks = (text[at] for at in separators(text, opening.end()))
        if name in self.functions and ";" not in marks:
            return "NAME"
        if name.lower() in TIME_IS_OPTIONAL and next(marks, "") == ";":
            return "TIMED_MEASURE"
        return TOKEN_OF[name.lower()]

    def _template(self, word: Token) -> tree.Template:
        pieces: list[str | tree.Node] = []
        done = 0
        while (dollar := word.find("$", done)) >= 0:
            pieces.append(word[done:dollar])
            done = dollar + 2
            while word.count("(", dollar, done) > word.count(")", dollar, done):
                done = word.index(")", done) + 1
            # Padding keeps the offsets of the inner expression those of the line.
            pieces.append(self._parse(" " * (offset(word) + dollar + 1) + word[dollar + 1 : done], "expression"))
        return tree.Template(tuple(piece for piece in [*pieces, word[done:]] if piece != ""), str(word))


def separators(text: str, start: int) -> Iterator[int]:
    """The offsets of the commas and semicolons in the list that begins at `start`."""
    depth = 0
    for found in _PUNCTUATION.finditer(text, start):
        mark = found[0]
        depth += (mark == "(") - (mark == ")")
        if depth < 0:
            return
        if not depth and mark in ",;":
            yield found.start()


class _TermBreaks:
    """Finds the line continuations that separate two terms of a `gen`, so that `0\\` and `-2` are not 0-2."""

    def __init__(self, keyword: Token, text: str) -> None:
        self._form = keyword.lower()
        self._text = text
        self._last = keyword
        self._depth = 0
        self._fields = 1

    def starts_term(self, token: Token) -> bool:
        last, self._last = self._last, token
        complete = not self._depth and self._fields == term_width(self._form, last)
        starts = (
            complete
            and last.type in ("NUMBER", "NAME", "RPAR")
            and token.type not in ("COMMA", "TIMES", "GUARD", "PRIORITY")
            and "\\" in self._text[last.end_pos : token.start_pos]
        )
        if starts:
            self._fields = 1
        elif token == "," and not self._depth:
            self._fields = 1 if complete else self._fields + 1
        self._depth += (token == "(") - (token == ")")
        return starts
