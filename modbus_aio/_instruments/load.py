"""`load_profile`."""

import os
from importlib import resources
from typing import Any

from .._arguments import names
from .build import build_profile
from .csv_file import parse_csv
from .profile import Profile, ProfileError
from .text import FileError, decode_text
from .toml_file import parse_toml

MAX_FILE_SIZE = 16 * 2**20
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def load_profile(
    source: str | os.PathLike[str],
    /,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    **settings: Any,
) -> Profile:
    """Loads a built-in profile by its name, or a `.toml` or `.csv` file of up to 16 MiB.

    It reads the file before it returns, so call it at start-up or in a thread.

    Args:
        encoding: The file's character set, for a file that does not show it.
        decimal: A CSV file's decimal mark, "." or ",", for a file that does not show it.
        settings: Replace the profile's own, such as `order="CDAB"` or `numbering="40001"`.

    Raises:
        ProfileError: With the file, the row and the cause.
    """
    file = os.fsdecode(source)
    if decimal is not None:
        names("decimal mark", [decimal], (".", ","))
    built_in = {each.name: each for each in (resources.files(__package__) / "profiles").iterdir()}
    name, suffix = os.path.splitext(os.path.basename(file))
    try:
        if isinstance(source, str) and f"{file}.toml" in built_in:
            data, suffix = built_in[f"{file}.toml"].read_bytes(), ".toml"
        elif suffix.lower() in (".toml", *_TABLE_SUFFIXES):
            data = _read(file)
        else:
            known = ", ".join(sorted(each.removesuffix(".toml") for each in built_in))
            raise FileError(f"it is neither a built-in profile ({known}) nor a .toml or .csv file")
        text = decode_text(data, encoding)
        document = parse_toml(text) if suffix.lower() == ".toml" else parse_csv(file, text, decimal, settings)
    except FileError as error:
        raise ProfileError(f"{', '.join(filter(None, (file, error.place)))}: {error}") from error.__cause__
    return build_profile(file, name, document, settings)


def _read(file: str) -> bytes:
    try:
        with open(file, "rb") as stream:
            data = stream.read(MAX_FILE_SIZE + 1)
    except (OSError, ValueError) as error:
        raise FileError(f"it cannot be read: {getattr(error, 'strerror', None) or error}") from error
    if len(data) > MAX_FILE_SIZE:
        raise FileError(f"it is larger than the limit of {MAX_FILE_SIZE >> 20} MiB")
    return data
