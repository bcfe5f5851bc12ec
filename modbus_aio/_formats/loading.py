"""`load_profile`: finds the file, picks its format, and has its description checked."""

import os
from importlib import resources
from typing import Any

from .._arguments import names
from .._profiles.checking import make_profile
from .._profiles.profile import Profile, ProfileError
from . import csv_file, toml_file
from .file_error import FileError
from .file_format import Source

# A file goes to the first that has its suffix and recognizes it.
FORMATS = (toml_file.FORMAT, csv_file.FORMAT)
MAX_FILE_SIZE = 16 * 2**20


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
    built_in = {each.name: each for each in (resources.files(__package__) / "built_in").iterdir()}
    name, suffix = os.path.splitext(os.path.basename(file))
    try:
        if isinstance(source, str) and f"{file}.toml" in built_in:
            formats, data = [toml_file.FORMAT], built_in[f"{file}.toml"].read_bytes()
        elif formats := [each for each in FORMATS if suffix.lower() in each.suffixes]:
            data = _read(file)
        else:
            known = ", ".join(sorted(each.removesuffix(".toml") for each in built_in))
            suffixes = " or ".join(dict.fromkeys(each.suffixes[0] for each in FORMATS))
            raise FileError(f"it is neither a built-in profile ({known}) nor a {suffixes} file")
        opened = Source(file=file, data=data, encoding=encoding, decimal=decimal, settings=settings)
        # If none recognizes it, the last can best say what is wrong with it.
        described = next((each for each in formats if each.recognizes(opened)), formats[-1]).describe(opened)
    except FileError as error:
        raise ProfileError(f"{', '.join(filter(None, (file, error.place)))}: {error}") from error.__cause__
    return make_profile(file, name, described, settings)


def _read(file: str) -> bytes:
    try:
        with open(file, "rb") as stream:
            data = stream.read(MAX_FILE_SIZE + 1)
    except (OSError, ValueError) as error:
        raise FileError(f"it cannot be read: {getattr(error, 'strerror', None) or error}") from error
    if len(data) > MAX_FILE_SIZE:
        raise FileError(f"it is larger than the limit of {MAX_FILE_SIZE >> 20} MiB")
    return data
