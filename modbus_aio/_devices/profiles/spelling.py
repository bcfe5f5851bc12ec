"""Finds what a misspelt name may have meant."""

import difflib
from collections.abc import Iterable, Mapping
from typing import TypeVar

Named = TypeVar("Named")


# How alike two words must be for one to be suggested, from 0 to 1 as difflib measures it.
_MIN_SIMILARITY = 0.75
# Only this many characters of a word are compared, since long words are slow to compare.
_MAX_COMPARED = 100


def closest(word: str, candidates: Iterable[str]) -> str | None:
    """The candidate that is most like the word, or None if none is much like it."""
    compared = word[:_MAX_COMPARED].lower()
    matches = difflib.get_close_matches(compared, list(candidates), n=1, cutoff=_MIN_SIMILARITY)
    return matches[0] if matches else None


def did_you_mean(word: str, candidates: Iterable[str]) -> str:
    """A suggestion to append to a message. It is empty if there is none."""
    guess = closest(word, candidates)
    return f" (did you mean {guess!r}?)" if guess else ""


def look_up(kind: str, name: str, named: Mapping[str, Named]) -> Named:
    """Returns `named[name]`, or raises a ValueError that calls the thing a `kind`, such as "enum"."""
    if name not in named:
        raise ValueError(f"there is no {kind} {name!r}{did_you_mean(name, named)}")
    return named[name]
