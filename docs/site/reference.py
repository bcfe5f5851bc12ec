"""A Sphinx extension that appends an entry for each export to docs/api.md, and checks the result."""

import builtins
import inspect
import re
import sys
from collections.abc import Coroutine
from enum import Enum
from pathlib import Path

from sphinx import addnodes
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging
from sphinx.util.typing import stringify_annotation

import modbus_aio
import modbus_aio.blocking
import modbus_aio.testing
from modbus_aio._exports import DEFINED_IN

PAGE = "api"
# The blocking names are those of the async classes, so they keep their module's as a prefix.
BLOCKING = "blocking."
EXPORTS = {
    BLOCKING * (module is modbus_aio.blocking) + name: (module.__name__, getattr(module, name))
    for module in (modbus_aio, modbus_aio.blocking, modbus_aio.testing)
    for name in module.__all__
}
ERRORS, OTHER = "Errors", "Other names"
# The page's sections, each with the parts of the package whose exports it takes.
SECTIONS = {
    "Master": {"master"},
    "Slave": {"slave"},
    "Instruments and profiles": {"instruments", "formats", "profiles", "values"},
    "Sites": {"site"},
    "Scanning and sniffing": {"survey"},
    ERRORS: set(),
    OTHER: set(),
    "`modbus_aio.blocking`": {"blocking"},
    "`modbus_aio.testing`": {"testing"},
}
PRIVATE_PATH = re.compile(r"modbus_aio\.(?:(blocking\.)|testing\.)?_[\w.]*\.(\w+)")

logger = logging.getLogger(__name__)


def setup(app):
    app.connect("source-read", append_entries)
    app.connect("autodoc-process-docstring", keep_first_sentence, priority=0)
    app.connect("autodoc-process-docstring", link_exports)
    app.connect("autodoc-process-signature", hide_inner_constructor)
    app.connect("doctree-read", use_public_names)
    app.connect("build-finished", check_page)


def full_name(name):
    return f"{EXPORTS[name][0]}.{name.removeprefix(BLOCKING)}"


def append_entries(app, page, source):
    if page != PAGE:
        return
    for title in SECTIONS:
        names = sorted((name for name in EXPORTS if section_of(name) == title), key=rank)
        entries = "\n\n".join(map(entry, names))
        source[0] += f"\n## {title}\n\n```{{eval-rst}}\n{entries}\n```\n"


def section_of(name):
    thing = EXPORTS[name][1]
    if is_error(thing):
        return ERRORS
    folders = home_of(name).split(".")[1:3]
    return next((title for title, parts in SECTIONS.items() if parts.intersection(folders)), OTHER)


def home_of(name):
    """The module that defines an export. A constant is found by its annotation."""
    thing = EXPORTS[name][1]
    if callable(thing):
        return DEFINED_IN.get(thing, thing.__module__)
    ours = (module for path, module in list(sys.modules.items()) if path.startswith("modbus_aio."))
    return next(module.__name__ for module in ours if name in inspect.get_annotations(module))


def rank(name):
    """Ways to open something, other functions, then classes. Errors follow their tree."""
    thing = EXPORTS[name][1]
    if is_error(thing):
        lineage = [each for each in reversed(thing.__mro__) if each.__name__ in EXPORTS]
        return [(getattr(each, "code", 0), each.__name__) for each in lineage]
    return ["open_" not in name, not inspect.isfunction(thing), name]


def is_error(thing):
    return inspect.isclass(thing) and issubclass(thing, Exception)


def entry(name):
    module, thing = EXPORTS[name]
    head, name = f".. currentmodule:: {module}\n\n", name.removeprefix(BLOCKING)
    if inspect.isfunction(thing):
        return f"{head}.. autofunction:: {name}"
    if not inspect.isclass(thing):
        home = home_of(name)
        kind = stringify_annotation(inspect.get_annotations(sys.modules[home])[name], "smart")
        text = ModuleAnalyzer.for_module(home).find_attr_docs().get(("", name), [])
        return "\n   ".join([f"{head}.. py:data:: {name}", f":type: {kind}", "", *text])
    options = [":show-inheritance:"] * any(is_error(b) or b.__name__ in EXPORTS for b in thing.__bases__)
    directive = "autoexception" if is_error(thing) else "autoclass"
    return "\n   ".join([f"{head}.. {directive}:: {name}", *options, "", *members(thing)])


def members(cls):
    """Its own, and those of bases that have no entry. Plain attributes are in the class's docstring."""
    if issubclass(cls, Enum):
        return [f".. py:attribute:: {each.name}\n      :value: {each.value}\n" for each in cls]
    if issubclass(cls, Coroutine):
        # Its methods are for the event loop to call.
        return []
    found = {}
    for base in cls.__mro__:
        if base is not cls and (base.__name__ in EXPORTS or not base.__module__.startswith("modbus_aio")):
            break
        found |= {name: each for name, each in vars(base).items() if name[0] != "_" and name not in found}
    return [
        *(f".. autoproperty:: {name}\n" for name, each in found.items() if isinstance(each, property)),
        *(f".. automethod:: {name}\n" for name, each in found.items() if inspect.isroutine(each)),
    ]


def keep_first_sentence(app, kind, path, thing, options, lines):
    """Napoleon takes all before a property's first colon for its type, so give it an empty one."""
    if kind == "property" and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def link_exports(app, kind, path, thing, options, lines):
    def link(match):
        first = match[1].partition(".")[0]
        export = (BLOCKING in path and EXPORTS.get(BLOCKING + first)) or EXPORTS.get(first)
        return f":py:obj:`{match[1]} <{export[0]}.{match[1]}>`" if export else match[0]

    lines[:] = [re.sub(r"(?<![:`])`([\w.]+)`", link, line) for line in lines]


def hide_inner_constructor(app, kind, path, thing, options, signature, returns):
    """A class whose docstring says what "makes it" is not for users to call. Nor is a private field."""
    if not (signature and inspect.isclass(thing)):
        return None
    if is_error(thing) or issubclass(thing, Enum) or "makes it" in (thing.__doc__ or ""):
        return "", None
    return re.sub(r", _\w+: [\w.~]+", "", signature), None


def use_public_names(app, doctree):
    def public(match):
        name = (match[1] or "") + match[2]
        return full_name(name) if name in EXPORTS else match[2]

    for reference in doctree.findall(addnodes.pending_xref):
        reference["reftarget"] = PRIVATE_PATH.sub(public, reference["reftarget"])
        if hasattr(builtins, reference["reftarget"]):
            # Or `type` in a signature would lead to Codec.type.
            reference.delattr("refspecific")


def check_page(app, error):
    if error:
        return
    html = Path(app.outdir, f"{PAGE}.html").read_text("utf-8")
    for name in map(full_name, EXPORTS):
        if f'id="{name}"' not in html:
            logger.warning("the reference has no entry for %s", name)
    for path in {match[0] for match in PRIVATE_PATH.finditer(html)}:
        logger.warning("the reference shows the private path %s", path)
