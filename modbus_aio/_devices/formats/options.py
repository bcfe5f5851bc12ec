"""The arguments of `load_profile` that say how a file is to be read. They are no part of the profile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .file_error import FileError

# A heading, or a number that counts from 1.
Column = str | int

_CHOICES = {
    "scaling": ("multiply", "divide"),
    "string_length": ("bytes", "registers"),
    "w_means": ("w", "rw"),
}
_KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    "sheet": ((str, int), "a name or a number"),
    "hub": ((str, int), "a name"),
    "unit": ((str, int), "a unit id or a name"),
    "columns": ((Mapping,), 'a table such as {"name": "Title", "address": 3}'),
    "types": ((Mapping,), 'a table such as {"CHR": "string"}'),
    "skip_bad_rows": ((bool,), "true or false"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each is None unless the caller gave it."""

    sheet: str | int | None = None
    columns: Mapping[str, Column | Sequence[Column]] | None = None
    types: Mapping[str, str] | None = None
    scaling: str | None = None
    string_length: str | None = None
    w_means: str | None = None
    hub: str | None = None
    unit: int | str | None = None
    skip_bad_rows: bool | None = None

    @property
    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None and value is not False]

    def check(self, valid: Sequence[str]) -> None:
        """`valid` are those that the kind of file has."""
        for name in self.given:
            value = getattr(self, name)
            if name not in valid:
                raise FileError(f"the setting {name!r} is not valid for this kind of file")
            if name in _CHOICES and value not in _CHOICES[name]:
                raise FileError(f"{name} must be {' or '.join(map(repr, _CHOICES[name]))}, not {value!r:.60}")
            if name in _KINDS and not isinstance(value, _KINDS[name][0]):
                raise FileError(f"{name} must be {_KINDS[name][1]}, not {value!r:.60}")
