"""Gives the exported classes and functions their public module as `__module__`.

Tracebacks, reprs and pickles then say `modbus_aio.Master`, wherever in the package that class is defined.

A program can get an object without ever naming its class, as when `load_profile` returns a `Profile`. So each
part that loads on first use publishes its exports in its own `__init__.py`, which Python runs before any
other module of that part.
"""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

# The private module that defines each published class or function. The manual's reference groups them by it.
DEFINED_IN: dict[object, str] = {}


def publish(public_module: str, names: Iterable[str], namespace: Mapping[str, Any]) -> None:
    """Makes the objects that have these names in `namespace` members of the public module."""
    for name in names:
        export = namespace[name]
        if callable(export) and export.__module__ != public_module:
            DEFINED_IN[export] = export.__module__
            export.__module__ = public_module
        # `typing.get_type_hints` looks up a class's quoted annotations in the dict of its `__module__`, and
        # does not call that module's `__getattr__`.
        setattr(sys.modules[public_module], name, export)
