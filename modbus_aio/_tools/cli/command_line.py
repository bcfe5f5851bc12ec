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

# The start of a word that looks like an option. Negative numbers, -inf and -nan do not.
_LOOKS_LIKE_OPTION = re.compile("-(?!(inf|infinity|nan)$)[a-z-]", re.IGNORECASE)


class _Use(NamedTuple):
    """An option as it stands on the command line."""

    flag: str
    values: list[str]
    # typer's parameter for the flag. It is None if there is no such option, and `values` is then a guess.
    option: Any

    def __str__(self) -> str:
        return " ".join([self.flag, *self.values])


class CheckedGroup(TyperGroup):
    """A group of subcommands that reviews the chosen one's words before typer parses them."""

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
        self._command = command
        self._words = words
        # The subcommand's options, under each of their flags.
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
        if not hint:
            hint = _hint_for_misspelling(use.flag, list(self._options))
        error = f"{complaint}: {hint}" if hint else complaint

        # Only `write` accepts a value that begins with one dash, such as the text -a.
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
        """The parameters that typer makes of these words. It overlooks what is missing or wrong."""
        with self._command.make_context(self._command.name, words.copy(), resilient_parsing=True) as context:
            return dict(context.params)


def _uses(words: list[str], options: dict[str, Any]) -> Iterator[_Use]:
    """Finds each option among the words, known or not, with its values."""
    rest = words.copy()
    while rest:
        word = rest.pop(0)
        if word == "--":
            return  # All further words are arguments.
        if not _LOOKS_LIKE_OPTION.match(word):
            continue
        # A value may be attached to its flag, as in --unit=7 or -u7.
        is_long = word.startswith("--")
        if is_long:
            flag, equals, attached = word.partition("=")
            values = [attached] if equals else []
        else:
            flag, attached = word[:2], word[2:]
            values = [attached] if attached else []

        option = options.get(flag)
        if not option:
            # With one dash, only -a or -a7 counts as an option. A word like -abc may be a text to write.
            if is_long or re.fullmatch("[0-9]*", attached):
                yield _Use(flag, values or _likely_value(rest), None)
        elif option.is_flag or option.count:
            if attached and not is_long:
                # Short options may be run together: -xu7 is -x and -u7.
                rest.insert(0, f"-{attached}")
            yield _Use(flag, [], option)
        else:
            missing = option.nargs - len(values)
            yield _Use(flag, values + rest[:missing], option)
            del rest[:missing]


def _likely_value(following: list[str]) -> list[str]:
    """The word after an unknown option, unless it begins with a dash."""
    if following and not following[0].startswith("-"):
        return [following[0]]
    return []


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


def _hint_for_misspelling(flag: str, flags: list[str]) -> str:
    guesses = difflib.get_close_matches(flag, flags, n=1, cutoff=0.7)
    return f"did you mean {guesses[0]}?" if guesses else ""
