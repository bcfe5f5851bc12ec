"""Words the hints in the library's messages as the command's options."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import typer

from ..._devices.toml_text import toml_value
from ..._stack import hints
from ..._stack.errors import message_of

# The arguments whose option has another name than their own.
_RENAMED_OPTIONS = {"quirks": "--quirk", "register_width": "--width", "lazy": "--wait"}
# The options that take no value.
_SWITCHES = ("--wait", "--resync-always")


@dataclass(frozen=True, slots=True)
class CommandRenderer:
    """Renders messages for one subcommand, since the subcommands have different options.

    Attributes:
        options: The subcommand's options, such as "--timeout".
        has_profile: Whether the user gave --profile.
        shows_python_too: Whether a profile's settings are also shown as arguments of `load_profile`. The
            subcommand `profile` does that, because people use it to find the settings for their programs.
    """

    options: frozenset[str]
    has_profile: bool
    shows_python_too: bool = False

    @classmethod
    def of(cls, context: typer.Context) -> Self:
        options = frozenset(option for parameter in context.command.params for option in parameter.opts)
        has_profile = bool(context.params.get("profile"))
        return cls(options, has_profile, shows_python_too=context.command.name == "profile")

    def text(self, message: str) -> str:
        return hints.render(message, self._wording)

    def error(self, error: BaseException) -> str:
        return self.text(message_of(error))

    def _wording(self, hint: hints.Hint) -> str:
        has_numbering = "--numbering" in self.options
        match hint:
            case hints.ProfileSetting():
                as_options = " ".join(f"--setting {shlex.quote(pair)}" for pair in _setting_pairs(hint))
                return f"{hint.in_python()} ({as_options})" if self.shows_python_too else as_options
            case hints.MasterSetting(name, value) if _option_for(name) in self.options:
                return _option_for(name) if value is None else f"{_option_for(name)} {value}"
            case hints.Quirk(name) if "--quirk" in self.options:
                return f"--quirk {name}"
            case hints.MisplacedOption():
                return self._misplaced_option(hint)
            case hints.WideRegisters() if self.has_profile:
                return "give --setting addressing=value"
            case hints.WideRegisters(width):
                return f"give --width {width}"
            case hints.SunSpecDiscovery():
                return "--profile sunspec"
            case hints.OtherNumbering(numbering) if has_numbering:
                return f"give --numbering {numbering}"
            case hints.OtherNumbering(numbering) if self.has_profile:
                return f"give --setting numbering={numbering}"
            case hints.ManualNumbersInProfile() if self.has_profile:
                return "if the profile has a manual's numbers, give --numbering 40001"
            case hints.ManualNumbersInProfile():
                # A raw `poll` makes a profile of its own, of which the user knows nothing.
                return "if that is a manual's number, give --numbering 40001"
            case hints.ManualNumber() if has_numbering:
                return f"give --numbering {hint.numbering}, or `{hint.short_table} {hint.address}`"
            case hints.ManualNumber():
                return f"it is {hint.short_table}:{hint.address}"
            case hints.EncodedValue():
                scale = "" if hint.scale == 1 else f" with scale={hint.scale:g}"
                return f"as {hint.type}{scale}, {hint.value} is {','.join(map(str, hint.registers))}"
        return hint.in_python()

    def _misplaced_option(self, hint: hints.MisplacedOption) -> str:
        """The advice for something that the user put in the URL, where it does not belong."""
        option = _option_for(hint.name)
        if option not in self.options:
            return f"do without {hint.name}"
        if option in _SWITCHES:
            return f"do without {hint.name}" if hint.value is False else f"give {option}"
        if hint.value is None:
            return f"give {option} ..."
        values = hint.value if isinstance(hint.value, list) else [hint.value]
        return "give " + " ".join(f"{option} {shlex.quote(str(value))}" for value in values)


def _option_for(argument: str) -> str:
    """The option that would stand for an argument of the library. A subcommand may not have it."""
    return _RENAMED_OPTIONS.get(argument, f"--{argument.replace('_', '-')}")


def _setting_pairs(setting: hints.ProfileSetting) -> Iterator[str]:
    """The KEY=VALUE of each --setting that the user must give to follow the hint."""
    if setting.name == "columns":
        # Each column gets a --setting of its own, since the command adds them up.
        for key, given in setting.value.items():
            columns = given if isinstance(given, list) else [given]
            for column in columns:
                yield f"columns.{key}={column}"
    elif isinstance(setting.value, str) and setting.value.isprintable():
        yield f"{setting.name}={setting.value}"
    else:
        yield f"{setting.name}={toml_value(setting.value)}"
