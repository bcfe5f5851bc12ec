"""Advice as data: messages that keep their hints as objects.

The same advice is spelt differently for each kind of user. A program passes `quirks=["lock_step"]`, the
command takes `--quirk lock_step`, and a site file has a key. So a message is composed of texts and hints:

    raise ValueError(compose("the CRC bytes are swapped (", Quirk("swapped_crc"), " accepts this)"))

The result is a string in Python's wording, which also remembers its parts. The command and the site each
have a renderer that words the hints in their own syntax: see `hint_rendering.py` in `cli` and `site/file`.

An f-string, `+`, `join` or `str()` keeps only the text. To pass a message on with its hints, use `compose`
or `joined`, and get an error's message with `errors.message_of`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self


class Hint:
    """A part of a message that a tool may word in its own way, or act on.

    The subclasses are dataclasses without `frozen` and `repr`, since those lengthen the package's import.
    """

    def in_python(self) -> str:
        """The wording for a Python program. Other renderers use it where they have none of their own."""
        raise NotImplementedError


# A function that words one hint for one kind of user.
Renderer = Callable[[Hint], str]


class Message(str):
    """A string that remembers the texts and hints that it was made of. `compose` makes it."""

    parts: tuple[str | Hint, ...]

    def __new__(cls, parts: tuple[str | Hint, ...]) -> Self:
        text = "".join(part.in_python() if isinstance(part, Hint) else part for part in parts)
        message = super().__new__(cls, text)
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        # Without this, `copy` and `pickle` would pass the text to `__new__`, in place of the parts.
        return Message, (self.parts,)


def compose(*pieces: str | Hint) -> str:
    """Concatenates texts, hints and other messages. If there is no hint, the result is an ordinary string."""
    parts = tuple(part for piece in pieces for part in parts_of(piece))
    message = Message(parts)
    return message if any(isinstance(part, Hint) for part in parts) else str(message)


def joined(separator: str, pieces: Iterable[str | Hint]) -> str:
    """Like `separator.join(pieces)`, but it keeps the hints, and leaves out empty texts."""
    separated: list[str | Hint] = []
    for piece in filter(None, pieces):
        separated += [separator, piece]
    return compose(*separated[1:])


def parts_of(piece: str | Hint) -> tuple[str | Hint, ...]:
    return piece.parts if isinstance(piece, Message) else (piece,)


def without(kind: type[Hint], message: str) -> str:
    """The message without its hints of one kind."""
    return compose(*(part for part in parts_of(message) if not isinstance(part, kind)))


def render(message: str, renderer: Renderer) -> str:
    """The message as an ordinary string, with each hint in the renderer's wording."""
    texts = []
    for part in parts_of(message):
        if isinstance(part, Aside):
            texts.append(render(part.text, renderer))
        elif isinstance(part, Hint):
            texts.append(renderer(part))
        else:
            texts.append(part)
    return "".join(texts)


# Hints that name a setting.


@dataclass(repr=False)
class ProfileSetting(Hint):
    """A keyword argument of `load_profile`, with the value to give it."""

    name: str
    value: Any

    def in_python(self) -> str:
        return f"{self.name}={_python_literal(self.value)}"


@dataclass(repr=False)
class MasterSetting(Hint):
    """A keyword argument of `open_master`. The value is None if the message only names the setting."""

    name: str
    value: int | None = None

    def in_python(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value}"


@dataclass(repr=False)
class Quirk(Hint):
    """One of the master's `quirks`."""

    name: str

    def in_python(self) -> str:
        return f"the quirk {self.name!r}"


@dataclass(repr=False)
class Numeral:
    """A number as the user wrote it, such as 0.5 or 0x11. Python, TOML and the command spell it alike."""

    digits: str

    def __repr__(self) -> str:
        return self.digits


@dataclass(repr=False)
class MisplacedOption(Hint):
    """The advice to move an option out of a URL, since it is an argument of the function `call`.

    The value is None if the URL gave none.
    """

    call: str
    name: str
    value: Numeral | bool | str | list[str] | None

    def in_python(self) -> str:
        literal = "..." if self.value is None else repr(self.value)
        if self.name == "unit":
            return f"choose the unit with {self.call}({literal})"
        return f"pass {self.name}={literal} to {self.call}"


@dataclass(repr=False)
class WideRegisters(Hint):
    """The advice to say that each address holds `width` bytes."""

    width: int

    def in_python(self) -> str:
        return f"set register_width={self.width}"


@dataclass(repr=False)
class SunSpecDiscovery(Hint):
    """The way to ask a SunSpec device for its own profile."""

    def in_python(self) -> str:
        return "discover_sunspec (--profile sunspec)"


# Hints about the numbering of addresses, and about values.


@dataclass(repr=False)
class OtherNumbering(Hint):
    """The advice to read an address in another numbering, such as "400001"."""

    numbering: str

    def in_python(self) -> str:
        return f'choose the numbering "{self.numbering}"'


@dataclass(repr=False)
class ManualNumbersInProfile(Hint):
    """The advice for a profile whose addresses look like a manual's numbers, such as 40011."""

    def in_python(self) -> str:
        return "if the profile has a manual's numbers, set numbering to 40001"


@dataclass(repr=False)
class ManualNumber(Hint):
    """The table and the wire address that a manual's number, such as 40011, stands for."""

    number: int
    numbering: str
    table: str
    address: int

    @property
    def short_table(self) -> str:
        """The table as the command and a `resync` request name it: holding, input, coils or discrete."""
        return self.table.partition("_")[0]

    def in_python(self) -> str:
        call = f'wire_address({self.number}, "{self.numbering}")'
        return f"{call} gives the wire address {self.address}, for {_METHODS_BY_TABLE[self.table]}"


_METHODS_BY_TABLE = {
    "coils": "read_coils (function 1) or write_coil (function 5)",
    "discrete_inputs": "read_discrete_inputs (function 2) only",
    "input_registers": "read_input_registers (function 4) only",
    "holding_registers": "read_holding_registers (function 3) or write_register (function 6)",
}


@dataclass(repr=False)
class EncodedValue(Hint):
    """An example: the registers that hold `value`, if it is stored with this type and scale."""

    type: str
    value: float
    registers: tuple[int, ...]
    scale: float = 1

    def in_python(self) -> str:
        scale = "" if self.scale == 1 else f", scale={self.scale:g}"
        return f'Codec("{self.type}"{scale}).encode({self.value}) gives {list(self.registers)}'


# Parts that read the same everywhere. They are marked so that code can find them without reading the text.


@dataclass(repr=False)
class Subject(Hint):
    """The start of a message that says what it is about, such as "unit 1, function 3" or "a.csv, row 7".

    A tool leaves it out where the user knows that already.
    """

    text: str

    def in_python(self) -> str:
        return f"{self.text}: "


@dataclass(repr=False)
class Aside(Hint):
    """Advice that follows a cause, with its punctuation. A caller that has better advice leaves it out."""

    text: str

    def in_python(self) -> str:
        return self.text


@dataclass(repr=False)
class CannotOpen(Hint):
    """A serial port could not be opened."""

    port: str

    def in_python(self) -> str:
        return f"cannot open {self.port}"


@dataclass(repr=False)
class CannotListen(Hint):
    """A slave could not bind its network address."""

    endpoint: str

    def in_python(self) -> str:
        return f"cannot listen on {self.endpoint}"


def _python_literal(value: Any) -> str:
    """Like `repr`, but with double quotes, as the manual's examples have."""
    if isinstance(value, Mapping):
        pairs = (f"{_python_literal(key)}: {_python_literal(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_python_literal, value))}]"
    if isinstance(value, str) and value.isprintable():
        import json  # This is rarely needed, and would lengthen the package's import.

        return json.dumps(value, ensure_ascii=False)
    return repr(value)
