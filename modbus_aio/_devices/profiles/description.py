"""The plain description of a register map, which every file format gives and `checking.py` takes."""

from collections.abc import Callable
from typing import Any, NamedTuple

FORMAT_VERSION = 1


class Description(NamedTuple):
    """Nothing in it has been checked yet."""

    # The keys of a TOML profile, as tomllib would give them: format, settings, points and so on.
    contents: dict[str, Any]
    # (section, entry) -> where that is in the file, such as "row 7", or "" if that is not known.
    locate: Callable[[str, str], str]
