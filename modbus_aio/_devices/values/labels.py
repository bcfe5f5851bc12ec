"""An enum: the labels that stand for a value's codes."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any


class Labels(dict[int, str | int]):
    """The labels by code. It is empty for a value that has no enum."""

    def label_of(self, code: int) -> str | int:
        """The code's label. A code without one stays a number, unless that could be taken for a label."""
        if code in self:
            return self[code]
        return f"(code {code})" if self._look_like_codes else code

    def code_of(self, value: Any) -> Any:
        """The label's code. A value that is no label is taken as a code, where that cannot be a mistake."""
        if not self:
            return value
        for code, label in self.items():
            if label in (value, str(value)):
                return code
        if isinstance(value, str) or self._look_like_codes:
            raise ValueError(f"{value!r} is none of {', '.join(map(repr, dict.fromkeys(self.values())))}")
        return value

    @cached_property
    def _look_like_codes(self) -> bool:
        """Whether any label begins with a number, as "9600 baud" does."""
        return any(re.match(r"[+-]?\.?[0-9]", str(label)) for label in self.values())


def parse_labels(enum: Mapping[int, str | int]) -> Labels:
    if not isinstance(enum, Mapping) or not all(
        isinstance(code, int) and isinstance(label, str | int) for code, label in enum.items()
    ):
        raise TypeError("an enum must map integer codes to labels, which are strings or integers")
    return Labels(enum)
