"""Prints, as JSON, all that a program can rely on in one source tree. It runs in a process of its own.

Each entry is a name with its parameters, or a plain fact with None. Live objects are asked, under the names
by which a program reaches them. So it makes no difference where a class is defined, or whether a value is a
field, a property or passed on from an inner object.
"""

import asyncio
import enum
import inspect
import json
import re
import runpy
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import typer
from specimens import (
    ASSIGNED,
    CONSTANTS,
    HAS_SITES,
    MADE_FOR_THE_USER,
    PROFILES,
    QUIRKS,
    SCHEMES,
    SITE_KEYS,
    URL_OPTIONS,
    blocking,
    site_file,
    specimens,
)

import modbus_aio as mb
import modbus_aio.testing

PROTOCOLS = (
    "__aenter__", "__aexit__", "__await__", "__aiter__", "__anext__", "__iter__", "__len__", "__contains__",
    "__getitem__", "__setitem__", "__delitem__", "__hash__", "__enter__", "__exit__",
)  # fmt: skip
EXPORTS = {name: getattr(home, name) for home in (mb, modbus_aio.testing) for name in home.__all__}
if blocking:
    EXPORTS |= {f"blocking.{name}": getattr(blocking, name) for name in blocking.__all__}


def shown(default):
    """Equal for defaults that a caller cannot tell apart, such as 1 and 1.0."""
    if type(default) is object:
        return "a sentinel"  # Its repr has an address, which differs from one process to the next.
    if isinstance(default, enum.Enum):
        default = default.value
    return repr(int(default) if isinstance(default, float) and default.is_integer() else default)


def describe_call(name, function):
    # An exception's `__new__` takes anything, and would hide what its `__init__` asks for.
    is_error = inspect.isclass(function) and issubclass(function, Exception)
    try:
        signature = inspect.signature(partial(function.__init__, None) if is_error else function)
    except ValueError:  # It is built into Python.
        yield name, [("args", "var_positional", "()"), ("kwargs", "var_keyword", "{}")]
        return
    yield name, [describe_parameter(each) for each in signature.parameters.values()]
    if not inspect.isclass(function):
        returns_awaitable = re.match(
            r"[\w.]*(Awaitable|Coroutine|Future)\[", str(signature.return_annotation)
        )
        awaited = inspect.iscoroutinefunction(function) or returns_awaitable
        yield f"{name} {'with' if awaited else 'without'} await", None


def describe_parameter(parameter):
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        default = "()"
    else:
        default = None if parameter.default is parameter.empty else shown(parameter.default)
    return parameter.name, parameter.kind.name, default


def describe_exports():
    for home in filter(None, (mb, modbus_aio.testing, blocking)):
        yield from ((f"from {home.__name__} import {name}", None) for name in home.__all__)
    for name, value in EXPORTS.items():
        if isinstance(value, enum.EnumType):
            yield from ((f"{name}.{each.name} == {each.value}", None) for each in value)
        elif callable(value) and name not in MADE_FOR_THE_USER:
            yield from describe_call(name, value)
    if hasattr(mb, "__version__"):
        yield "modbus_aio.__version__", None


def describe_object(name, specimen, wanted):
    # What `__getattr__` passes on is not listed by `dir`, so the release's names are tried too.
    released = {each.removeprefix(f"{name}.") for each in wanted if each.startswith(f"{name}.")}
    for member in {*dir(specimen), *released}:
        if member.startswith("_") or not hasattr(specimen, member):
            continue
        path, value = f"{name}.{member}", getattr(specimen, member)
        yield from describe_call(path, value) if inspect.isroutine(value) else [(path, None)]
        if path in CONSTANTS or member == "code":
            yield f"{path} == {value!r}", None
        if path in ASSIGNED:
            with suppress(AttributeError):
                setattr(specimen, member, value)
                yield f"{path} = ...", None
    yield from ((f"{name}.{each}", None) for each in PROTOCOLS if getattr(type(specimen), each, None))
    kinds = EXPORTS | {
        kind.__name__: kind for kind in type(specimen).__mro__ if kind.__module__ == "builtins"
    }
    for kind_name, kind in kinds.items():
        if inspect.isclass(kind) and isinstance(specimen, kind):
            yield f"{name} as {kind_name}", None


def describe_settings():
    """URLs and quirks are checked by the call itself. Nothing is opened, since nothing is awaited."""
    roles = {"open_master": mb.open_master, "open_slave": lambda url, **more: mb.open_slave(url, {}, **more)}
    urls = [*SCHEMES, *(f"{url}?{option}" for url in SCHEMES for option in URL_OPTIONS)]
    for name, role in roles.items():
        yield from ((f"{name}({url!r})", None) for url in urls if accepts(role, url))
        for quirk in QUIRKS:
            if accepts(role, SCHEMES[0], quirks=[quirk]):
                yield f"{name}(quirks=[{quirk!r}])", None
        # If these passed, the answers above would mean nothing.
        assert not accepts(role, f"{SCHEMES[0]}?nonsense=1")
        assert not accepts(role, SCHEMES[0], quirks=["nonsense"])


def accepts(role, url, **settings):
    try:
        role(url, **settings).close()
    except ValueError:
        return False
    return True


def describe_profiles():
    """The built-in profiles, and the names of their points."""
    for name in PROFILES:
        try:
            profile = mb.load_profile(name)
        except mb.ProfileError:
            continue
        yield from ((f"load_profile({name!r}).points[{point!r}]", None) for point in profile.points)


def describe_site_keys():
    """The keys of a site file. Checking a file opens nothing."""
    if not HAS_SITES:
        return
    with tempfile.TemporaryDirectory() as folder:

        def is_valid(table, keys):
            try:
                mb.check_site(site_file(folder, {table: keys}))
            except mb.SiteError:
                return False
            return True

        for table, additions in SITE_KEYS.items():
            yield from ((f"[{table}] {keys!r}", None) for keys in additions if is_valid(table, keys))
            # If this passed, the answers above would mean nothing.
            assert not is_valid(table, "nonsense = 1")


def the_command():
    """It is caught as `python -m modbus_aio` starts it, wherever it is defined."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as start:
        runpy.run_module("modbus_aio", run_name="__main__")
    return typer.main.get_command(start.call_args.args[0])


def describe_command(name, command):
    """A command is like a function: arguments go by position, and each spelling of a flag is a keyword."""
    parameters = []
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in arguments:
            kind, spellings = "positional_only", [f"argument {arguments.index(each) + 1}"]
        else:
            kind, spellings = "keyword_only", [*each.opts, *each.secondary_opts]
        for spelling in spellings:
            parameters.append((spelling, kind, None if each.required else shown(each.default)))
            yield from ((f"{name} {spelling} {use}", None) for use in uses_of(each))
    yield name, sorted(parameters, key=lambda parameter: parameter[1] == "keyword_only")
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from describe_command(f"{name} {word}", subcommand)


def uses_of(parameter):
    yield "alone" if getattr(parameter, "is_flag", False) else "with a value"
    if parameter.multiple or parameter.nargs == -1:
        yield "several times"
    # Its name depends on typer's version.
    kind = getattr(parameter, "type_descriptor", None) or parameter.type
    yield from map(shown, getattr(kind, "choices", None) or ())


async def describe(wanted):
    found = dict([*describe_exports(), *describe_settings(), *describe_command("modbus-aio", the_command())])
    found.update([*describe_profiles(), *describe_site_keys()])
    async with specimens() as objects:
        for name, specimen in objects.items():
            found.update(describe_object(name, specimen, wanted))
    return found


if __name__ == "__main__":
    assert Path(mb.__file__).resolve().is_relative_to(Path(sys.argv[1]).resolve()), mb.__file__
    print(json.dumps(asyncio.run(describe(json.load(sys.stdin)))))
