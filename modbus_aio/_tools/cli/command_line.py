"""Looks over every subcommand's words before typer does, to explain mistakes and to warn of repeated options.

Contexts, commands and parameters are `Any`, since typer has moved their classes between its versions.
"""

import difflib
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import typer
from typer.core import TyperGroup

import modbus_aio as mb

from ..._devices.text import printable
from .other_tools import hint_for_option, hint_for_value
from .run_and_exit import USAGE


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
        if not command:
            return name, command, words
        review = _Review(command, words)
        if review.errors:
            for error in review.errors:
                typer.echo(f"error: {printable(error)}", err=True)
            typer.echo(f"  `{ctx.command_path} {name} --help` lists the options", err=True)
            raise typer.Exit(USAGE)
        for warning in review.warnings:
            typer.echo(f"warning: {printable(warning)}", err=True)
        return name, command, words


class _Review:
    """Finds the errors in one subcommand's words, and what deserves a warning."""

    def __init__(self, command: Any, words: list[str]) -> None:
        self._command, self._words = command, words
        self._options = {
            flag: each
            for each in command.params
            if each.param_type_name == "option"
            for flag in (*each.opts, *each.secondary_opts)
        }
        self.errors: list[str] = []
        self.warnings: list[str] = []
        uses_by_option: dict[str, list[_Use]] = {}
        all_uses = list(_uses(words, self._options))
        if any(use.flag in ("-h", "--help") for use in all_uses):
            return  # Nothing will be run.
        for use in all_uses:
            if use.option:
                uses_by_option.setdefault(use.option.name, []).append(use)
            else:
                self._check_unknown(use)
        for uses in uses_by_option.values():
            self._check_known(uses)

    def _check_known(self, uses: list[_Use]) -> None:
        """Checks all the uses of one option. If it takes one value, typer keeps the last."""
        *earlier, last = uses
        name = last.option.opts[0]
        if hint := hint_for_value(last.flag, " ".join(last.values)):
            self.errors.append(f"{last.flag} stands for {name} here: {hint}")
        if last.option.multiple or last.option.count:
            return
        for use in earlier:
            if self._meaning(use) != self._meaning(last):
                self.warnings.append(f"{name} is given twice, as {use} and as {last}: the last one counts")

    def _check_unknown(self, use: _Use) -> None:
        """Checks a word that looks like an option, and is none of this command's."""
        offered = {*self._options, *(each.name for each in self._command.params)}
        complaint = f"{self._command.name} has no option {use.flag}"
        hint = hint_for_option(use.flag, " ".join(use.values), offered)
        hint = hint or _guess(use.flag, [*self._options])
        error = f"{complaint}: {hint}" if hint else complaint

        # Only `write` takes a word with one dash for a value.
        takes_dashes = self._command.context_settings.get("ignore_unknown_options")
        if use.flag.startswith("--") or not takes_dashes:
            self.errors.append(error)
            return
        given = self._parsed(self._words)
        texts = _texts_to_write(given)
        if not any(text.startswith(use.flag) for text in texts):
            self.errors.append(error)
        elif len(texts) == 1:
            pass  # Without this word there would be nothing to write, so it is meant as the text.
        elif given.get("unit") is None and not given.get("broadcast"):
            # The write would be refused anyway, and the word may be another tool's option for the unit.
            self.errors.append(error)
        else:
            self.warnings.append(f"{complaint}, so it is written as text; put -- before the values to say so")

    def _meaning(self, use: _Use) -> Any:
        """The value as typer reads it, so that 1 and 1.0 are the same timeout."""
        return self._parsed([use.flag, *use.values]).get(use.option.name)

    def _parsed(self, words: list[str]) -> dict[str, Any]:
        with self._command.make_context(self._command.name, words.copy(), resilient_parsing=True) as context:
            return dict(context.params)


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


def _texts_to_write(given: dict[str, Any]) -> list[str]:
    """The arguments of `write` that may be any text: the value of a point, or the values of a string."""
    words = list(given.get("what") or ())
    if given.get("profile"):
        is_point_and_value = len(words) == 2 and "=" not in words[0]
        return words[1:] if is_point_and_value else []
    with suppress(ValueError):
        # The codec knows the type's other names.
        if mb.Codec(given.get("type_name") or "uint16").type.startswith("string"):
            return words[2:]
    return []


def _guess(flag: str, flags: list[str]) -> str:
    guesses = difflib.get_close_matches(flag, flags, n=1, cutoff=0.7)
    return f"did you mean {guesses[0]}?" if guesses else ""
