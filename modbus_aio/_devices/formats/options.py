"""The arguments of `load_profile` that say how a file is to be read. They are no part of the profile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .file_error import FileError

# A table's column, given by its heading or by its number from 1.
Column = str | int

# The valid values of the options that have only a few.
_CHOICES = {
    "scaling": ("multiply", "divide"),
    "string_length": ("bytes", "registers"),
    "w_means": ("w", "rw"),
}
# The valid types of the other options, and how an error describes them.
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
    """`load_profile` explains each option. Those that the caller did not give are None."""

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
        """The names of the options that were given. False counts as not given, so it suits any file."""
        return [name for name, value in vars(self).items() if value is not None and value is not False]

    def check(self, valid: Sequence[str]) -> None:
        """Raises FileError for a wrong value, or for an option that is not `valid` for this kind of file."""
        for name in self.given:
            value = getattr(self, name)
            if name not in valid:
                raise FileError(f"the setting {name!r} is not valid for this kind of file")
            if name in _CHOICES and value not in _CHOICES[name]:
                choices = " or ".join(map(repr, _CHOICES[name]))
                raise FileError(f"{name} must be {choices}, not {value!r:.60}")
            if name in _KINDS:
                kinds, in_words = _KINDS[name]
                if not isinstance(value, kinds):
                    raise FileError(f"{name} must be {in_words}, not {value!r:.60}")
