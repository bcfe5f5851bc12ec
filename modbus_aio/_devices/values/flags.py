"""A set of flags: the labels of the bits that are set."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from ..._stack.arguments import integer

# As text, flags are written "a|b", or "(none)" if none is set.
_SEPARATOR = "|"
_NONE = "(none)"


class Flags:
    """Gives each of `width` bits a label of its own. `named` has those that the user gave, by bit."""

    def __init__(self, named: Mapping[int, str | int], width: int) -> None:
        if not isinstance(named, Mapping) or not all(isinstance(each, str | int) for each in named.values()):
            raise TypeError("flags must map the numbers of bits to labels")
        labels = [f"bit {bit}" for bit in range(width)]
        for bit, label in named.items():
            labels[integer("the bit of a flag", bit, 0, width - 1)] = str(label)
        # Manuals call several bits "reserved", and each must still stand for one bit.
        uses = Counter(labels)
        self._labels = [f"{each} (bit {bit})" if uses[each] > 1 else each for bit, each in enumerate(labels)]
        self._bits = {label: bit for bit, label in enumerate(self._labels)}
        # The labels of the bits that the user named.
        self.named = tuple(self._labels[bit] for bit in named)

    def labels_of(self, code: int) -> tuple[str, ...]:
        return tuple([label for bit, label in enumerate(self._labels) if (code >> bit) & 1])

    def code_of(self, value: Any) -> int:
        """Takes labels, the text that `flags_as_text` makes of them, or all the bits as a number."""
        if isinstance(value, int) and not isinstance(value, bool):
            if str(value) not in self._bits:
                return integer("the flags as a number", value, 0, (1 << len(self._labels)) - 1)
            # The number is itself a label, which takes precedence.
            value = str(value)
        if isinstance(value, str):
            value = self._split(value)
        if isinstance(value, bytes | Mapping) or not isinstance(value, Iterable):
            raise TypeError(f"the value must be the labels of the flags to set, not {value!r}")
        bits = {self._bit_of(label) for label in value}
        return sum(1 << bit for bit in bits)

    def _split(self, text: str) -> list[str]:
        # A label may itself contain the separator.
        if text in self._bits:
            return [text]
        return [] if text in ("", _NONE) else [label.strip() for label in text.split(_SEPARATOR)]

    def _bit_of(self, label: Any) -> int:
        if str(label) not in self._bits:
            raise ValueError(f"{label!r} is none of {', '.join(map(repr, self.named))}")
        return self._bits[str(label)]


def flags_as_text(labels: Iterable[str]) -> str:
    return _SEPARATOR.join(labels) or _NONE
