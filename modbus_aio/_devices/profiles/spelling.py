"""Finds what a misspelt name may have meant."""

import difflib
from collections.abc import Iterable, Mapping
from typing import TypeVar

Named = TypeVar("Named")


def closest(word: str, candidates: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word[:100].lower(), list(candidates), n=1, cutoff=0.75)), None)


def did_you_mean(word: str, candidates: Iterable[str]) -> str:
    guess = closest(word, candidates)
    return f" (did you mean {guess!r}?)" if guess else ""


def look_up(kind: str, name: str, named: Mapping[str, Named]) -> Named:
    if name not in named:
        raise ValueError(f"there is no {kind} {name!r}{did_you_mean(name, named)}")
    return named[name]
