"""Finds row ids in an SQLite file's raw pages, since no query steps over a damaged page.

The layout is that of https://www.sqlite.org/fileformat2.html. Some ids may be stale or garbage.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_TABLE_LEAF = 0x0D
_PAGE_HEADER, _LOG_HEADER, _FRAME_HEADER = 8, 32, 24
_LONGEST_NUMBER = 8


def row_ids_in(path: Path, page_size: int) -> list[int]:
    in_the_log = _ids_in(Path(f"{path}-wal"), page_size, start=_LOG_HEADER, between=_FRAME_HEADER)
    return sorted({*_ids_in(path, page_size, start=0, between=0), *in_the_log})


def _ids_in(path: Path, page_size: int, *, start: int, between: int) -> Iterator[int]:
    with suppress(FileNotFoundError), path.open("rb", buffering=0) as file:
        for offset in range(start + between, path.stat().st_size, between + page_size):
            # A worn card fails to read some of its blocks.
            with suppress(OSError, IndexError):
                file.seek(offset)
                if (page := file.read(page_size))[0] == _TABLE_LEAF:
                    yield from _ids_on(page)


def _ids_on(page: bytes) -> Iterator[int]:
    end = min(_PAGE_HEADER + 2 * int.from_bytes(page[3:5]), len(page))
    for pointer in range(_PAGE_HEADER, end, 2):
        _, after_the_size = _number_at(page, int.from_bytes(page[pointer : pointer + 2]))
        yield _number_at(page, after_the_size)[0]


def _number_at(page: bytes, at: int) -> tuple[int, int]:
    """It has seven bits to a byte. Also returns where it ends."""
    number = 0
    for byte in page[at : at + _LONGEST_NUMBER]:
        number, at = number << 7 | byte & 0x7F, at + 1
        if byte < 0x80:
            break
    return number, at
