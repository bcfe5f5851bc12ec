"""The interface of the readers: each `*_file.py` module provides a `FileFormat`, and is given a `Source`."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..profiles.description import Description
from ..profiles.report import Report
from .file_error import FileError
from .options import Options
from .text_encodings import decode_text

# The largest profile or site file that is read, in bytes.
MAX_FILE_SIZE = 16 * 2**20


def read_file(path: str | os.PathLike[str]) -> bytes:
    """The file's bytes. Raises FileError if it cannot be read, or is too large."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(MAX_FILE_SIZE + 1)
    except (OSError, ValueError) as error:
        # A path with a null character raises ValueError, which has no `strerror`.
        cause = getattr(error, "strerror", None) or error
        raise FileError(f"it cannot be read: {cause}") from error
    if len(data) > MAX_FILE_SIZE:
        raise FileError(f"it is larger than the limit of {MAX_FILE_SIZE // 2**20} MiB")
    return data


@dataclass(frozen=True, kw_only=True)
class Source:
    """A file's bytes, and what the caller of `load_profile` said about them."""

    data: bytes
    encoding: str | None
    decimal: str | None
    options: Options
    # The caller's overrides of the profile's settings, such as `order`.
    settings: Mapping[str, Any]

    @cached_property
    def text(self) -> str:
        return decode_text(self.data, self.encoding)


@dataclass(frozen=True, kw_only=True)
class FileFormat:
    """One kind of file that `load_profile` can read."""

    # The suffixes of its files, in lower case and with the dot.
    suffixes: tuple[str, ...]
    # The reader. It tells the report what is wrong, and raises FileError only where it cannot go on.
    describe: Callable[[Source, Report], Description]
    # The fields of `Options` that apply to it. To give any other is an error.
    options: tuple[str, ...] = ()
    # A test that tells its files from those of another format with the same suffix.
    recognizes: Callable[[Source], bool] = lambda source: True
