"""XML elements that know their place, with includes resolved. No entity is expanded, and no URL is opened."""

from __future__ import annotations

import codecs
import os
import re
from typing import NamedTuple
from urllib.parse import unquote
from xml.parsers import expat

from pysharpe.errors import Fault, Place
from pysharpe.formats.conversion import Conversion
from pysharpe.syntax.source import decode, tidy

ROOTS = ("opsa-mef", "open-psa")
MAX_DEPTH = 100  # of elements, and includes, inside one another; the readers of formulas recurse
MAX_INCLUDES = 1000
_XINCLUDE = re.compile(r"http://www\.w3\.org/200[13]/XInclude include")
_ENCODING = re.compile(r"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)["']""")
_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)[^\W\d][\w.-]*;")
_POINTER = re.compile(r"xpointer\(((?:/[\w*-]+)+)\)")
_REMOTE = re.compile(r"[A-Za-z][\w+.-]+:|[/\\]{2}")
_REMARKS = ("label", "attributes")


class Element(NamedTuple):
    tag: str
    attributes: dict[str, str]
    children: list[Element]
    place: Place

    def fault(self, cause: str, hint: str = "") -> Fault:
        return Fault(cause, self.place, hint=hint)

    def unsupported(self) -> Fault:
        return self.fault(f"<{self.tag}> is not supported here, and could change the result")

    def need(self, key: str) -> str:
        if not (value := self.attributes.get(key, "").strip()):
            raise self.fault(f"<{self.tag}> needs the attribute '{key}'")
        return value

    def allow(self, *keys: str) -> None:
        """Attributes of another namespace, such as a schema's location, have a blank in their name."""
        for key in self.attributes:
            if key not in keys and " " not in key:
                raise self.fault(f"the attribute '{key}' of <{self.tag}> is not supported")

    def whole(self, key: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,9}", value := self.need(key)):
            raise self.fault(f"'{key}' is '{value}', which is not a whole number from 0 to 999999999")
        return int(value)

    def exactly(self, *counts: int) -> list[Element]:
        if len(self.children) not in counts:
            raise self.fault(f"<{self.tag}> takes {' or '.join(map(str, counts))} elements, not {len(self.children)}")
        return self.children

    def several(self) -> list[Element]:
        if not self.children:
            raise self.fault(f"<{self.tag}> is empty")
        return self.children


def _as_declared(text: str, file: str) -> str:
    """The text came by a guess at its encoding. If the file names an older one, its bytes are read again."""
    if not (declared := _ENCODING.match(text)) or declared[1].lower().startswith("utf") or text.isascii():
        return text
    try:
        if not os.path.isfile(file):
            return text
        with open(file, "rb") as stream:
            data = stream.read(4 * len(text) + 4)
        marked = data.startswith(codecs.BOM_UTF8) or b"\0" in data[:4]
        return text if marked or decode(data, file) != text else tidy(data.decode(declared[1]))
    except (OSError, LookupError, ValueError):
        raise Fault(f"cannot read the file in the encoding that it declares, {declared[1]}", Place(file)) from None


def _parse(text: str, file: str, depth: int) -> Element:
    lines = text.split("\n")
    parser = expat.ParserCreate("utf-8", " ")
    stack = [Element("", {}, [], Place(file))]
    blanks = text[: len(text) - len(text.lstrip())].count("\n")  # XML allows none before its declaration

    def place(line: int, column: int, length: int = 1) -> Place:
        line = min(line + blanks, len(lines))
        return Place(file, line, column + 1, length, lines[line - 1])

    def here(length: int = 1) -> Place:
        return place(parser.CurrentLineNumber, parser.CurrentColumnNumber, length)

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = "xi:include" if _XINCLUDE.fullmatch(name) else name.rpartition(" ")[2]
        element = Element(tag, attributes, [], here(len(tag) + 1))
        if depth + len(stack) > MAX_DEPTH:
            raise element.fault(f"elements and includes are nested deeper than the limit of {MAX_DEPTH}")
        if tag not in _REMARKS:
            stack[-1].children.append(element)
        stack.append(element)

    def characters(data: str) -> None:
        if data.strip() and stack[1].tag in ROOTS and not any(each.tag in _REMARKS for each in stack):
            raise Fault(f"text cannot stand in <{stack[-1].tag}>", here(len(data)))

    def entity(*_: object) -> None:
        raise Fault("XML entities are not supported", here(), hint="write the entity's text in its place")

    def doctype(_name: str, external: str | None, *_: object) -> None:
        if external and _ENTITY.search(text):  # expat would drop it from an attribute without a word
            entity()

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, doctype
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise Fault(f"bad XML: {expat.ErrorString(error.code)}", place(error.lineno, error.offset)) from None
    if not stack[0].children:
        raise Fault("the file holds no model", Place(file))
    return stack[0].children[0]


class Loader:
    def __init__(self, deck: Conversion) -> None:
        self._deck = deck

    def load(self, text: str, file: str, within: tuple[str, ...] = (), depth: int = 0) -> Element:
        root = _parse(_as_declared(text, file), file, depth)
        if not within and root.tag not in ROOTS:
            raise root.fault(f"this XML is no Open-PSA model: it starts with <{root.tag}>, not <opsa-mef>")
        self._expand(root, (*within, file), depth + 1)
        return root

    def _expand(self, parent: Element, within: tuple[str, ...], depth: int) -> None:
        children = []
        for child in parent.children:
            if child.tag in ("xi:include", "include"):
                children += self._included(child, within, depth)
            else:
                self._expand(child, within, depth + 1)
                children.append(child)
        parent.children[:] = children

    def _included(self, include: Element, within: tuple[str, ...], depth: int) -> list[Element]:
        include.allow("href", "file", "xpointer", "parse")
        name = unquote(include.need("href")) if include.tag == "xi:include" else include.need("file")
        if _REMOTE.match(name):
            raise include.fault(f"only local files can be included, by their path, and '{name}' is none")
        if include.attributes.get("parse", "xml") != "xml":
            raise include.fault("only XML can be included")
        if not os.path.isfile(path := os.path.join(os.path.dirname(within[-1]), name.replace("\\", "/"))):
            raise include.fault(f"cannot include '{path}': there is no such file")
        if any(os.path.isfile(other) and os.path.samefile(path, other) for other in within):
            raise include.fault(f"'{name}' includes itself")
        if len(self._deck.files) >= MAX_INCLUDES:
            raise include.fault(f"there are more includes than the limit of {MAX_INCLUDES:,}")
        root = self.load(self._deck.read(path), path, within, depth)
        found = _pointed(include, root) if "xpointer" in include.attributes else [root]
        return [part for each in found for part in (each.children if each.tag in ROOTS else [each])]


def _pointed(include: Element, root: Element) -> list[Element]:
    if not (pointer := _POINTER.fullmatch(include.need("xpointer"))):
        raise include.fault("this xpointer is not supported", "only a plain path is, as in xpointer(/opsa-mef/*)")
    found = [Element("", {}, [root], root.place)]
    for step in pointer[1].split("/")[1:]:
        found = [child for parent in found for child in parent.children if step in ("*", child.tag)]
    if not found:
        raise include.fault("this xpointer selects nothing")
    return found
