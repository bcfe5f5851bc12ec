"""Reads a workbook in a second Python process. This module has both the caller's side and that process's.

A small workbook can make python-calamine ask for any amount of memory, and if that fails, the library aborts
its process. So the library runs in a process that can be spared, with limits on memory and time.
"""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..file_error import FileError
from ..optional_libraries import library
from .cells import MAX_MEMORY, read_workbook

MAX_SECONDS = 30
# The second process runs this. Its arguments are the wanted sheet as JSON, and then the module search path.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import main; main()"


def read_in_subprocess(data: bytes, sheet: str | int | None) -> Any:
    """Runs `read_workbook` in a second process, and returns its result. A failure raises FileError."""
    library("python_calamine")
    if not sys.executable or getattr(sys, "frozen", False):
        raise FileError("workbooks are read by a second Python process, which this program cannot start")
    path = [*map(str, sys.path)]
    # After an editable install, the folder that contains our package is not on the path.
    package_parent = str(Path(__file__).parents[4])
    if package_parent not in sys.path:
        path.insert(0, package_parent)
    command = [sys.executable, "-I", "-S", "-c", _PROGRAM, json.dumps(sheet), *path]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise FileError(f"it takes longer to read than the limit of {MAX_SECONDS} s") from None
    except OSError as error:
        raise FileError(f"the process that reads workbooks cannot be started: {error}") from error
    if done.returncode or not done.stdout:
        cause = f"it is damaged, or needs more memory than the limit of {MAX_MEMORY >> 20} MiB"
        raise FileError(f"{cause}: {_cause_of_crash(done.stderr)!r:.300}")
    found = json.loads(done.stdout)
    if "error" in found:
        raise FileError(found["error"])
    return found


def _cause_of_crash(stderr: bytes) -> str:
    """The line of a crashed process's output that gives the cause."""
    lines = stderr.decode(errors="replace").strip().splitlines()
    if not lines:
        return ""
    # Python's traceback ends with the cause, and the library's message begins with it.
    return lines[-1] if lines[0].startswith("Traceback") else lines[0]


def main() -> None:
    """The second process: it takes the workbook on standard input, and writes the result as JSON."""
    # Where the system has no such limit, running out of memory still ends this process alone.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    data = sys.stdin.buffer.read()
    sheet = json.loads(sys.argv[1])
    sys.stdout.write(json.dumps(read_workbook(data, sheet)))
