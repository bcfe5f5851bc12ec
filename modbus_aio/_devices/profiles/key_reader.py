"""Takes typed values out of a profile's tables, and refuses keys that nothing asked for."""

from collections.abc import Collection, Mapping
from typing import Any

from ..._stack.arguments import integer
from .spelling import closest, did_you_mean
from .toml_table import REQUIRED, Kinds, TomlTable


class KeyReader(TomlTable):
    """One table of a profile. Its valid keys depend on one another, so they are those that get taken.

    `what` is the word for a key in messages, such as "setting".
    """

    def __init__(self, table: Any, what: str = "key") -> None:
        if not isinstance(table, Mapping):
            raise ValueError("it must be a table of keys and values")
        super().__init__(table)
        self._what = what
        self._taken: list[str] = []

    def take(self, key: str, kinds: Kinds, default: Any = REQUIRED) -> Any:
        self._taken.append(key)
        # Most keys of most points are left out, and a profile may have 100,000 points.
        if key not in self._contents and default is not REQUIRED:
            return default
        return super().take(key, kinds, default)

    def integer(self, key: str, lowest: int, highest: int, default: Any = REQUIRED) -> int:
        return integer(key, self.take(key, int, default), lowest, highest)

    def finish(self) -> None:
        """Refuses any key that has not been taken."""
        self.allow_only(self._taken)

    def _missing_key(self, key: str) -> ValueError:
        misspelt = closest(key, (other for other in self if other not in self._taken))
        question = f" (is {misspelt!r} misspelt?)" if misspelt else ""
        return ValueError(f"{key} is missing{question}")

    def _wrong_kind(self, key: str, wanted: str, value: Any) -> ValueError:
        return ValueError(f"{key} must be {wanted}, not {value!r:.60}")

    def _not_texts(self, key: str) -> ValueError:
        return ValueError(f"{key} must be a list of texts")

    def _unknown_key(self, key: str, valid: Collection[str]) -> ValueError:
        return ValueError(
            f"the {self._what} {key!r} is not valid here{did_you_mean(key, valid)}; "
            f"the valid ones are {', '.join(valid)}"
        )
