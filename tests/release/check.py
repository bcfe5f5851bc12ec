"""Compares a source tree with the releases, as a user's program would meet them."""

import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import griffe

# The commits that were released, the oldest first.
RELEASES = (
    "43536c2057aa0f33ff0dbe973e65a936c09a8291",
    "d49c388071b72a80c8ba55c40a1872658e140ce5",
)
HERE = Path(__file__).parent
TODAY = next(folder for folder in HERE.resolve().parents if (folder / "pyproject.toml").exists())
# An import from a private module of the package, on one line or in brackets.
_PRIVATE_IMPORT = re.compile(r"^from modbus_aio[\w.]*\._[\w.]+ import (\([^)]*\)|.*)", re.MULTILINE)
# The end of a fact that says which of several alternatives holds, as in "DeviceBusy.code == 6".
_ALTERNATIVE = re.compile(r" (== .*|with await|without await|alone|with a value)$")


class CannotCheck(Exception):
    pass


def unpack(commit, repository, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=repository, capture_output=True)
    if archive.returncode:
        raise CannotCheck(
            f"The release, commit {commit:.7}, is not in this copy's git history. "
            "In a shallow clone, run `git fetch --unshallow` first."
        )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def breaks(releases, tree):
    """For each release's tree, a line for each thing that worked there and does not work in `tree`.

    The oldest release comes first. Where two releases disagree, the older one holds, since it was the later
    one that broke the promise.
    """
    with ThreadPoolExecutor() as pool:
        released = list(pool.map(_described, releases))
    new = _described(tree, wanted=[name for description in released for name in description])
    found = []
    for index, release in enumerate(released):
        disputed = {_subject(each) for older in released[:index] for each in _breakages(older, release)}
        breakages = [each for each in _breakages(release, new) if _subject(each) not in disputed]
        found.append(sorted(map(_explained, breakages)))
    return found


def run_examples(release, tree):
    """Runs the examples in the release's manual with the package in `tree`, and returns the finished process.

    The release's own tests set up the devices for its examples, so today's tests and docs play no part. The
    release's folder is changed: it loses its package, and its tests lose their imports of private modules.
    The examples need none of those, but they share their helpers with tests that do.
    """
    shutil.rmtree(release / "modbus_aio")
    for file in (release / "tests").rglob("*.py"):
        file.write_text(_PRIVATE_IMPORT.sub("", file.read_text("utf-8")), "utf-8")
    # Two runs of pytest must not clear away each other's temporary folders.
    options = ["-q", "-k", "not links", "--basetemp", release / "temporary"]
    return subprocess.run(
        [sys.executable, "-m", "pytest", *options, "tests/test_docs.py"],
        cwd=release,
        env=_importing_from(tree),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def _importing_from(tree):
    return os.environ | {"PYTHONPATH": str(tree)}


def _described(tree, wanted=()):
    result = subprocess.run(
        [sys.executable, HERE / "describe.py", tree],
        input=json.dumps(wanted),
        # An old tree has no C part of its own.
        env=_importing_from(tree) | {"MODBUS_AIO_PURE_PYTHON": "1"},
        capture_output=True,
        text=True,
    )
    if result.returncode:
        raise CannotCheck(f"A program that uses the released interface fails in {tree}:\n{result.stderr}")
    return json.loads(result.stdout)


def _as_module(description):
    """griffe gets one flat module, since it would take a move between private modules for a break."""
    module = griffe.Module("release")
    for name, parameters in description.items():
        if parameters is None:
            member = griffe.Attribute(name, parent=module)
        else:
            listed = (
                griffe.Parameter(each, kind=griffe.ParameterKind[kind.lower()], default=default)
                for each, kind, default in parameters
            )
            member = griffe.Function(name, parameters=griffe.Parameters(*listed), parent=module)
        member.public = True
        module.members[name] = member
    return module


def _breakages(old, new):
    return griffe.find_breaking_changes(_as_module(old), _as_module(new))


def _parameter_of(breakage):
    """The name of the parameter that has changed, or None."""
    values = (breakage.old_value, breakage.new_value)
    return next((each.name for each in values if isinstance(each, griffe.Parameter)), None)


def _subject(breakage):
    """What has changed, without its values. It is the same for a change and for its undoing."""
    return _ALTERNATIVE.sub("", breakage.obj.name), _parameter_of(breakage), breakage.kind


def _explained(breakage):
    name, old, new = breakage.obj.name, breakage.old_value, breakage.new_value
    if breakage.kind is griffe.BreakageKind.OBJECT_REMOVED:
        return f"{name}: no longer there"
    if breakage.kind is griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT:
        return f"{name}({old.name}): the default was {old.default}, and is {new.default}"
    if parameter := _parameter_of(breakage):
        name = f"{name}({parameter})"
    return f"{name}: {breakage.kind.value.lower()}"
