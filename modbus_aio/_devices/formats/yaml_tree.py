"""Turns YAML into lists, mappings and texts. It builds no other object, and resolves no tag."""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..profiles.report import Report
from .file_error import FileError
from .optional_libraries import library

MAX_DEPTH = 50
# With each alias written out.
MAX_SIZE = 32 * 2**20
_SIZE_OF_NODE = 8
_NULLS = ("", "~", "null", "Null", "NULL")


class Bare(str):
    """A scalar without quotes, which YAML may take as a number."""


@dataclass(frozen=True)
class Tagged:
    """Such as `!secret port`."""

    tag: str
    text: str

    def __str__(self) -> str:
        return f"{self.tag} {self.text}".strip()


class Block(dict[str, Any]):
    """A mapping that knows where it begins."""

    line = 0


def parse_yaml(text: str, report: Report) -> Any:
    yaml = library("ruamel.yaml")
    try:
        with warnings.catch_warnings(action="ignore", category=yaml.error.YAMLWarning):
            return _Builder(yaml.YAML(typ="base", pure=True).parse(text), report).document()
    except FileError:
        raise
    # The library meets some bad input with an assertion, or with an error of Python's own.
    except (yaml.YAMLError, AssertionError, ValueError, OverflowError, LookupError) as error:
        mark = getattr(error, "problem_mark", None)
        # Some of the YAML library's errors have nothing but their text, whose first line is the cause.
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise FileError(
            f"it is not valid YAML: {cause!r:.200}", f"line {mark.line + 1}" if mark else ""
        ) from None


class _Node(NamedTuple):
    value: Any
    # Both count what its aliases stand for.
    size: int
    height: int


class _Builder:
    """Works from the parser's events, so that it can stop as soon as a limit is passed."""

    def __init__(self, events: Iterator[Any], report: Report) -> None:
        self._events, self._report = events, report
        self._anchors: dict[str, _Node] = {}
        self._size = 0

    def document(self) -> Any:
        starts = (event for event in self._events if _kind(event) == "DocumentStart")
        documents = (self._node(next(self._events), 0).value for _ in starts)
        filled = (document for document in documents if document is not None)
        first = next(filled, None)
        if next(filled, None) is not None:
            raise FileError("it has more than one YAML document")
        return first

    def _node(self, event: Any, depth: int) -> _Node:
        place = f"line {event.start_mark.line + 1}"
        if _kind(event) == "Alias":
            if not (node := self._anchors.get(event.anchor)):
                raise FileError(f"the alias {event.anchor!r:.60} has no anchor that ends before it", place)
            self._make_room(node.size, depth + node.height, place)
            return node
        size = _SIZE_OF_NODE + len(getattr(event, "value", ""))
        self._make_room(size, depth, place)
        node = _Node(_scalar(event), size, 0) if _kind(event) == "Scalar" else self._collection(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _collection(self, start: Any, depth: int) -> _Node:
        children = []
        while not _kind(event := next(self._events)).endswith("End"):
            children.append(self._node(event, depth + 1))
        value: Any = [each.value for each in children]
        if start.tag and not _is_standard(start.tag):
            value = Tagged(str(start.tag), "")
        elif _kind(start) == "MappingStart":
            value = self._block(value, start)
        height = 1 + max((each.height for each in children), default=0)
        return _Node(value, _SIZE_OF_NODE + sum(each.size for each in children), height)

    def _block(self, children: list[Any], event: Any) -> Block:
        block = Block()
        merged: list[Any] = []
        block.line = event.start_mark.line + 1
        for key, value in zip(children[::2], children[1::2], strict=True):
            if key == "<<":
                # As in Home Assistant, the first in a list wins, but a later << overrides an earlier one.
                merged += reversed(value) if isinstance(value, list) else [value]
                continue
            if not isinstance(key, str):
                continue
            if key in block:
                cause = f"the first {key!r:.60} here, since the key comes twice and the last one counts"
                self._report.leave_out(cause, f"line {block.line}")
            block[str(key)] = value
        for other in reversed(merged):
            for key, value in other.items() if isinstance(other, Block) else [("<<", other)]:
                block.setdefault(key, value)
        return block

    def _make_room(self, size: int, depth: int, place: str) -> None:
        if depth > MAX_DEPTH:
            raise FileError(f"it is nested deeper than the limit of {MAX_DEPTH} levels", place)
        self._size += size
        if self._size > MAX_SIZE:
            raise FileError(f"its aliases make it larger than the limit of {MAX_SIZE >> 20} MiB", place)


def _kind(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")


def _is_standard(tag: object) -> bool:
    return bool(re.fullmatch("tag:yaml.org,2002:(str|int|float|bool|map|seq)", str(tag)))


def _scalar(event: Any) -> str | Tagged | None:
    # Escapes can spell a character as two surrogates, or a letter and its accent apart.
    text = event.value
    if not text.isascii():
        text = unicodedata.normalize(
            "NFC", text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        )
    if event.tag and not _is_standard(event.tag):
        return Tagged(str(event.tag), text)
    if event.style:
        return str(text)
    return None if text in _NULLS else Bare(text)
