"""Looks over every subcommand's words before typer does, which would keep only the last of a repeated option.

Contexts, commands and parameters are `Any`, since typer has moved their classes between its versions.
"""

import difflib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import typer
from typer.core import TyperGroup

from .._text import printable
from .endings import USAGE
from .other_tools import remedy_for_option, remedy_for_value


class _Use(NamedTuple):
    """An option as it stands on the command line."""

    flag: str
    values: list[str]
    # None if the command has no such option. Its value is then a guess.
    option: Any

    def __str__(self) -> str:
        return " ".join([self.flag, *self.values])


class CheckedGroup(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, words = super().resolve_command(ctx, args)
        if command and (complaints := _complaints(command, words)):
            for complaint in complaints:
                typer.echo(f"error: {printable(complaint)}", err=True)
            typer.echo(f"  `{ctx.command_path} {name} --help` lists the options", err=True)
            raise typer.Exit(USAGE)
        return name, command, words


def _complaints(command: Any, words: list[str]) -> list[str]:
    options = {
        flag: each
        for each in command.params
        if each.param_type_name == "option"
        for flag in (*each.opts, *each.secondary_opts)
    }
    offered = {*options, *(each.name for each in command.params)}
    complaints, first_uses = [], dict[str, _Use]()
    for use in _uses(words, options):
        value = " ".join(use.values)
        if use.flag in ("-h", "--help") or (not use.option and _is_the_text(command, words, use)):
            continue
        if not use.option:
            remedy = remedy_for_option(use.flag, value, offered) or _guess(use.flag, [*options])
            complaints.append(f"{command.name} has no option {use.flag}{remedy and ': '}{remedy}")
        elif remedy := remedy_for_value(use.flag, value):
            complaints.append(f"{use.flag} stands for {use.option.opts[0]} here: {remedy}")
        elif not (use.option.multiple or use.option.count):
            first = first_uses.setdefault(use.option.name, use)
            if first != use and _meaning(command, first) != _meaning(command, use):
                complaints.append(f"{use.option.opts[0]} is given twice, as {first} and as {use}: choose one")
    return complaints


def _uses(words: list[str], options: dict[str, Any]) -> Iterator[_Use]:
    rest = words.copy()
    while rest and (word := rest.pop(0)) != "--":
        if not re.match("-(?!(inf|infinity|nan)$)[a-z-]", word, re.IGNORECASE):
            continue  # An argument, or a negative number.
        if word.startswith("--"):
            flag, equals, attached = word.partition("=")
        else:
            flag, equals, attached = word[:2], "", word[2:]
        option, values = options.get(flag), [attached] if equals or attached else []
        if not option:
            # Any other word with one dash may be a text to write.
            if word.startswith("--") or re.fullmatch("[0-9]*", attached):
                yield _Use(flag, values or [each for each in rest[:1] if not each.startswith("-")], None)
        elif option.is_flag or option.count:
            if attached and not equals:
                rest.insert(0, f"-{attached}")
            yield _Use(flag, [], option)
        else:
            missing = option.nargs - len(values)
            yield _Use(flag, values + rest[:missing], option)
            del rest[:missing]


def _is_the_text(command: Any, words: list[str], use: _Use) -> bool:
    """Whether it is the only value in a write of a string or a point, which without it would have none."""
    if use.flag.startswith("--") or not command.context_settings.get("ignore_unknown_options"):
        return False
    with command.make_context(command.name, words.copy(), resilient_parsing=True) as context:
        given = context.params
    *place, value = given.get("what") or [""]
    if given.get("profile"):
        takes_text = len(place) == 1 and "=" not in place[0]
    else:
        takes_text = len(place) == 2 and (given.get("type_name") or "").startswith("string")
    return takes_text and value.startswith(use.flag)


def _meaning(command: Any, use: _Use) -> Any:
    """As typer reads it, so that 1 and 1.0 are the same timeout."""
    with command.make_context(command.name, [use.flag, *use.values], resilient_parsing=True) as context:
        return context.params.get(use.option.name)


def _guess(flag: str, flags: list[str]) -> str:
    guesses = difflib.get_close_matches(flag, flags, n=1, cutoff=0.7)
    return f"did you mean {guesses[0]}?" if guesses else ""
