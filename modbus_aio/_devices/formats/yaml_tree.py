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

# The most levels of lists and mappings inside each other.
MAX_DEPTH = 50
# The most characters that a document may have with each alias written out. Aliases of aliases can make a
# small file stand for an enormous one.
MAX_SIZE = 32 * 2**20
# What each node counts towards that size, besides its text.
_SIZE_OF_NODE = 8
_NULLS = ("", "~", "null", "Null", "NULL")


class Bare(str):
    """A scalar without quotes, which YAML may take as a number."""


@dataclass(frozen=True)
class Tagged:
    """A value with a tag that is not YAML's own, such as `!secret port`."""

    tag: str
    text: str

    def __str__(self) -> str:
        return f"{self.tag} {self.text}".strip()


class Block(dict[str, Any]):
    """A mapping, with the number of the line on which it begins."""

    line = 0


def parse_yaml(text: str, report: Report) -> Any:
    """Returns the document as a tree of Block, list, str, Bare, Tagged and None."""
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
    """A value, with the measures that are limited. They include whatever its aliases stand for."""

    value: Any
    size: int
    # The number of levels of lists and mappings in it, which is 0 for a scalar.
    height: int


class _Builder:
    """Builds the tree from the parser's events, so that it can stop as soon as a limit is passed."""

    def __init__(self, events: Iterator[Any], report: Report) -> None:
        self._events = events
        self._report = report
        self._anchors: dict[str, _Node] = {}
        self._size = 0

    def document(self) -> Any:
        """The file's only document that is not empty, or None if there is none."""
        found = None
        for event in self._events:
            if _kind(event) != "DocumentStart":
                continue
            document = self._node(next(self._events), depth=0).value
            if document is None:
                continue
            if found is not None:
                raise FileError("it has more than one YAML document")
            found = document
        return found

    def _node(self, event: Any, depth: int) -> _Node:
        """Builds the node that begins with this event, and takes the rest of its events."""
        place = f"line {event.start_mark.line + 1}"
        if _kind(event) == "Alias":
            node = self._anchors.get(event.anchor)
            if not node:
                raise FileError(f"the alias {event.anchor!r:.60} has no anchor that ends before it", place)
            self._count_node(node.size, depth + node.height, place)
            return node
        size = _SIZE_OF_NODE + len(getattr(event, "value", ""))
        self._count_node(size, depth, place)
        if _kind(event) == "Scalar":
            node = _Node(_scalar(event), size, height=0)
        else:
            node = self._collection(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _collection(self, start: Any, depth: int) -> _Node:
        children = []
        for event in self._events:
            if _kind(event) in ("SequenceEnd", "MappingEnd"):
                break
            children.append(self._node(event, depth + 1))
        value: Any = [each.value for each in children]
        if _has_custom_tag(start):
            value = Tagged(str(start.tag), "")
        elif _kind(start) == "MappingStart":
            value = self._block(value, start)
        height = 1 + max((each.height for each in children), default=0)
        return _Node(value, _SIZE_OF_NODE + sum(each.size for each in children), height)

    def _block(self, children: list[Any], event: Any) -> Block:
        """Builds a mapping from its children, which are keys and values in turn."""
        block = Block()
        block.line = event.start_mark.line + 1
        # The mappings that the merge key << brings in. A later one overrides an earlier one.
        merged: list[Any] = []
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
            if isinstance(other, Block):
                for key, value in other.items():
                    block.setdefault(key, value)
            else:
                # Only a mapping can be merged. The key is kept, so that it is refused where it matters.
                block.setdefault("<<", other)
        return block

    def _count_node(self, size: int, depth: int, place: str) -> None:
        """Adds a node's size to the total, and raises if the document passes a limit."""
        if depth > MAX_DEPTH:
            raise FileError(f"it is nested deeper than the limit of {MAX_DEPTH} levels", place)
        self._size += size
        if self._size > MAX_SIZE:
            raise FileError(f"its aliases make it larger than the limit of {MAX_SIZE >> 20} MiB", place)


def _kind(event: Any) -> str:
    """The kind of a parser's event, such as "Scalar" or "MappingStart"."""
    return type(event).__name__.removesuffix("Event")


def _has_custom_tag(event: Any) -> bool:
    if not event.tag:
        return False
    return not re.fullmatch("tag:yaml.org,2002:(str|int|float|bool|map|seq)", str(event.tag))


def _scalar(event: Any) -> str | Tagged | None:
    text = event.value
    if not text.isascii():
        # Escapes can spell one character as two surrogates, or as a letter and a separate accent.
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        text = unicodedata.normalize("NFC", text)
    if _has_custom_tag(event):
        return Tagged(str(event.tag), text)
    if event.style:
        # The text is in quotes, or is a block after | or >.
        return str(text)
    return None if text in _NULLS else Bare(text)
