"""A file of whole lines that is appended to and rotated. Every call blocks."""

import codecs
import errno
import json
import os
import re
from contextlib import suppress
from io import FileIO
from itertools import count, takewhile
from pathlib import Path

from .settings import LogSettings

_CHUNK = 65536
# How each of our lines of JSON begins, once the device's name is taken out.
_JSON_START = b'{"device": "", "time": "'
_DEVICE_NAME = re.compile(rb'(?<=^\{"device": ")(?:[^"\\\n]|\\.?)*')


class LogFile:
    """It is opened for each write, so it may be moved or deleted at any time."""

    def __init__(self, settings: LogSettings, header: bytes) -> None:
        self._settings, self._path, self._header = settings, settings.path, header

    def check(self) -> None:
        """Raises unless the file can be written, and holds nothing but samples. A full disk may pass."""
        try:
            with FileIO(self._path, "a+") as file:
                self._check_start(file)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise

    def append(self, samples: list[bytes]) -> None:
        """Takes from the list those that it has written. A sample is never split between files."""
        while samples:
            with FileIO(self._path, "a+") as file:
                size = self._mend(file)
                fitting = self._fitting(samples, size)
                if fitting:
                    _write_or_undo(file, size, b"".join([b"" if size else self._header, *samples[:fitting]]))
                    del samples[:fitting]
            if not fitting:
                self._rotate()

    def _check_start(self, file: FileIO) -> None:
        file.seek(0)
        start = _DEVICE_NAME.sub(b"", file.read(_CHUNK).removeprefix(codecs.BOM_UTF8).strip(b"\0"), count=1)
        expected = self._header.rstrip() or _JSON_START
        if not expected.startswith(start[: len(expected)]):
            raise ValueError(f"{self._path} holds something other than a site's samples: move it away")

    def _fitting(self, samples: list[bytes], size: int) -> int:
        """How many there is room for. An empty file takes one, however long."""
        room = self._settings.max_size - (size or len(self._header))
        for number, sample in enumerate(samples):
            if (room := room - len(sample)) < 0:
                return number if size else max(number, 1)
        return len(samples)

    def _mend(self, file: FileIO) -> int:
        """Removes what a kill or a power cut has left of a last line. Returns the file's size."""
        size = end = os.fstat(file.fileno()).st_size
        tail, step = b"", 1
        while end and b"\n" not in tail:
            start = file.seek(max(0, end - step))
            tail, end, step = file.read(end - start) + tail, start, max(_CHUNK, 2 * step)
        if not (torn := tail.rpartition(b"\n")[2]):
            return size
        # Another file may have taken its place since the start.
        self._check_start(file)
        if not self._settings.is_csv and _is_json(torn):
            return size + file.write(b"\n")
        return file.truncate(size - len(torn))

    def _rotate(self) -> None:
        keep = self._settings.keep
        if not keep:
            self._path.unlink()
            return
        # Up to the first gap, which a kill in the middle of this may have left.
        older = takewhile(lambda number: number < keep and self._numbered(number).exists(), count(1))
        for number in reversed([0, *older]):
            self._numbered(number).replace(self._numbered(number + 1))

    def _numbered(self, number: int) -> Path:
        return self._path.with_suffix(f".{number}{self._path.suffix}") if number else self._path


def _write_or_undo(file: FileIO, size: int, data: bytes) -> None:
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
