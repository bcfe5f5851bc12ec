"""Finds a register map's header row, if it has one."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from ..options import Options
from .headings import FORMAT_1_KEYS, REQUIRED, folded, key_of, squeeze

_MAX_TITLE_ROWS = 100
_NUMBER = re.compile(r"[0-9]+([.,]0+)?|0[xX][0-9a-fA-F]+")


class Merit(NamedTuple):
    """Of several ways to cut a file into cells, and of several sheets, the one with the highest is taken."""

    named_headings: int = 0
    # It has name, address and type as format 1 spells them. The first such row wins, whatever else it has.
    is_format_1: bool = False
    required_keys: int = 0
    keys: int = 0
    rows_with_numbers: int = 0


class Header(NamedTuple):
    # 0 if there is none.
    row: int
    cells: list[str]
    merit: Merit

    @property
    def heads_points(self) -> bool:
        return self.merit.is_format_1 or self.merit.required_keys + self.merit.named_headings >= 2


def find_header(rows: Iterable[tuple[int, list[str]]], options: Options) -> Header:
    top = list(islice(rows, _MAX_TITLE_ROWS))
    named = {folded(each) for each in (options.columns or {}).values() if isinstance(each, str)}
    headers = (Header(number, cells, _merit(cells, named)) for number, cells in top)
    best = max(headers, key=lambda header: header.merit, default=Header(0, [], Merit()))
    if best.merit.is_format_1:
        return best
    with_numbers = [number for number, cells in top if _is_wide(cells) and _has_number(cells)]
    merit = best.merit._replace(rows_with_numbers=len(with_numbers))
    if best.merit.named_headings or best.merit.keys > 1:
        return best._replace(merit=merit)
    # A header in words that we do not know is the last wide row before the numbers begin.
    above = [(number, cells) for number, cells in top if _is_wide(cells) and [number] < with_numbers[:1]]
    return Header(*(above[-1] if above else (0, [])), Merit(rows_with_numbers=len(with_numbers)))


def _merit(cells: list[str], named: set[str]) -> Merit:
    found = len(named.intersection(map(folded, cells))) if named else 0
    if set(REQUIRED) <= {FORMAT_1_KEYS.get(squeeze(cell)) for cell in cells}:
        return Merit(found, is_format_1=True)
    keys = set(filter(None, map(key_of, cells)))
    if not found and len(keys) < len(REQUIRED) and _has_number(cells):
        return Merit()
    return Merit(found, False, len(keys.intersection(REQUIRED)), len(keys))


def _is_wide(cells: list[str]) -> bool:
    return len(cells) - cells.count("") >= len(REQUIRED) and not cells[0].startswith("#")


def _has_number(cells: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, cells))
