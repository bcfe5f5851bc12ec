"""A file of whole lines that is appended to and rotated. Every call blocks."""

import codecs
import errno
import json
import os
import re
from contextlib import suppress
from io import FileIO
from pathlib import Path

from .settings import LogSettings

# How many bytes are read at a time.
_CHUNK = 65536
# How each of our lines of JSON begins, once the device's name is taken out.
_JSON_START = b'{"device": "", "time": "'
_DEVICE_NAME = re.compile(rb'(?<=^\{"device": ")(?:[^"\\\n]|\\.?)*')


class LogFile:
    """The file is opened anew for each write, so a user may move or delete it at any time."""

    def __init__(self, settings: LogSettings, header: bytes) -> None:
        self._settings = settings
        self._path = settings.path
        self._header = header

    def check(self) -> None:
        """Raises unless the file can be written and holds only samples. A full disk is no error here."""
        try:
            with FileIO(self._path, "a+") as file:
                self._check_start(file)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise

    def append(self, samples: list[bytes]) -> None:
        """Writes the samples, and removes each from the list once it is written.

        A sample is never split between two files.
        """
        while samples:
            with FileIO(self._path, "a+") as file:
                size = self._repair_last_line(file)
                fitting = self._count_fitting(samples, size)
                if fitting:
                    header = self._header if size == 0 else b""
                    _write_or_undo(file, size, b"".join([header, *samples[:fitting]]))
                    del samples[:fitting]
            if not fitting:
                self._rotate()

    def _check_start(self, file: FileIO) -> None:
        """Raises ValueError unless the file begins as one of ours does. It may be cut short, or empty."""
        file.seek(0)
        # A spreadsheet may have added a byte order mark, and a power cut may have left zeros.
        start = file.read(_CHUNK).removeprefix(codecs.BOM_UTF8).strip(b"\0")
        start = _DEVICE_NAME.sub(b"", start, count=1)
        expected = self._header.rstrip() or _JSON_START
        if not expected.startswith(start[: len(expected)]):
            raise ValueError(f"{self._path} holds something other than a site's samples: move it away")

    def _count_fitting(self, samples: list[bytes], size: int) -> int:
        """How many of the samples fit into a file of that size. An empty file takes one, however long."""
        is_empty = size == 0
        room = self._settings.max_size - (len(self._header) if is_empty else size)
        for number, sample in enumerate(samples):
            room -= len(sample)
            if room < 0:
                return max(number, 1) if is_empty else number
        return len(samples)

    def _repair_last_line(self, file: FileIO) -> int:
        """Removes what a kill or a power cut has left of a last line. Returns the file's size."""
        size = os.fstat(file.fileno()).st_size
        unfinished = _after_last_newline(file, size)
        if not unfinished:
            return size
        # The file may have been replaced by another since the site started, and that must not be cut.
        self._check_start(file)
        if not self._settings.is_csv and _is_json(unfinished):
            # The line is whole, and lacks only its end.
            return size + file.write(b"\n")
        return file.truncate(size - len(unfinished))

    def _rotate(self) -> None:
        """Renames `samples.csv` to `samples.1.csv`, after moving the older files up by one."""
        keep = self._settings.keep
        if not keep:
            self._path.unlink()
            return
        # Only the files before the first free number move. A kill during a rotation may have left such a gap.
        free = 1
        while free < keep and self._numbered(free).exists():
            free += 1
        for number in reversed(range(free)):
            self._numbered(number).replace(self._numbered(number + 1))

    def _numbered(self, number: int) -> Path:
        """The path of an older file, or with 0 that of the present one."""
        return self._path.with_suffix(f".{number}{self._path.suffix}") if number else self._path


def _after_last_newline(file: FileIO, size: int) -> bytes:
    """Reads backwards from the end. The first step is one byte, which is usually the newline itself."""
    tail = b""
    end = size
    step = 1
    while end and b"\n" not in tail:
        start = file.seek(max(0, end - step))
        tail = file.read(end - start) + tail
        end = start
        step = max(_CHUNK, 2 * step)
    return tail.rpartition(b"\n")[2]


def _write_or_undo(file: FileIO, size: int, data: bytes) -> None:
    """Appends all of the data, or else cuts the file back to `size` and raises."""
    rest = memoryview(data)
    try:
        while rest:
            rest = rest[file.write(rest) :]
    except OSError:
        with suppress(OSError):
            file.truncate(size)
        raise


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except ValueError:
        return False
    return True
