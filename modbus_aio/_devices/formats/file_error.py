"""The error with which a reader gives up. `load_profile` adds it to its report, and raises a ProfileError."""

from collections.abc import Callable
from typing import Any


class FileError(ValueError):
    """A file, or one row of it, cannot be understood. `profiles/report.py` explains the three arguments."""

    def __init__(self, cause: str, place: str = "", advice: str = "") -> None:
        super().__init__(cause)
        self.place = place
        self.advice = advice


def parsed(language: str, loads: Callable[[str], Any], text: str) -> Any:
    """Parses the text with `loads`, such as `json.loads`, and turns its errors into FileError."""
    try:
        return loads(text)
    except ValueError as error:
        raise FileError(f"it is not valid {language}: {error}") from None
    except RecursionError:
        raise FileError("it is nested too deeply") from None
