"""How a reader gives up. `load_profile` adds this to its report, and raises that as a ProfileError."""

from collections.abc import Callable
from typing import Any


class FileError(ValueError):
    """The file cannot be made sense of. `place` is such as "row 7", and `advice` is a sentence."""

    def __init__(self, cause: str, place: str = "", advice: str = "") -> None:
        super().__init__(cause)
        self.place, self.advice = place, advice


def parsed(language: str, loads: Callable[[str], Any], text: str) -> Any:
    """What a parser of the standard library makes of the text. Its refusals become FileError."""
    try:
        return loads(text)
    except ValueError as error:
        raise FileError(f"it is not valid {language}: {error}") from None
    except RecursionError:
        raise FileError("it is nested too deeply") from None
