"""Compares two source trees as a user's program would meet them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import griffe

RELEASE = "43536c2057aa0f33ff0dbe973e65a936c09a8291"
HERE = Path(__file__).parent
TODAY = next(folder for folder in HERE.resolve().parents if (folder / "pyproject.toml").exists())
# Changes that were made on purpose. docs/upgrading.md lists each, with what undoes it.
DELIBERATE = {"modbus-aio gateway(--timeout): the default was 1, and is 0.6"}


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


def breaks(old_tree, new_tree):
    """A line for each thing that worked with the old tree, and does not with the new."""
    old = _described(old_tree)
    new = _described(new_tree, wanted=list(old))
    found = map(_explained, griffe.find_breaking_changes(_as_module(old), _as_module(new)))
    return sorted(each for each in found if each not in DELIBERATE)


def examples_run(release, tree):
    """Whether the release's manual holds for `tree`. It takes the package out of `release`.

    The release's own tests set up the devices for its examples, so today's tests and docs play no part.
    """
    shutil.rmtree(release / "modbus_aio")
    command = [sys.executable, "-m", "pytest", "-q", "tests/test_docs.py", "-k", "not links"]
    return not subprocess.run(command, cwd=release, env=_importing_from(tree)).returncode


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


def _explained(breakage):
    name, old, new = breakage.obj.name, breakage.old_value, breakage.new_value
    if breakage.kind is griffe.BreakageKind.OBJECT_REMOVED:
        return f"{name}: no longer there"
    if breakage.kind is griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT:
        return f"{name}({old.name}): the default was {old.default}, and is {new.default}"
    parameter = next((f"({each.name})" for each in (old, new) if isinstance(each, griffe.Parameter)), "")
    return f"{name}{parameter}: {breakage.kind.value.lower()}"
