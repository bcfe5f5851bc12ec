"""Both ends of the second process.

A small workbook can ask python-calamine for any amount of memory, and where that fails, the library aborts
its process. So it gets one that can be spared, with limits on memory and time.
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
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import main; main()"


def read_apart(data: bytes, sheet: str | int | None) -> Any:
    """Like `read_workbook`, but an error is raised."""
    library("python_calamine")
    if not sys.executable or getattr(sys, "frozen", False):
        raise FileError("workbooks are read by a second Python process, which this program cannot start")
    # An editable install is not on the path.
    home = str(Path(__file__).parents[4])
    path = [*map(str, sys.path)] if home in sys.path else [home, *map(str, sys.path)]
    command = [sys.executable, "-I", "-S", "-c", _PROGRAM, json.dumps(sheet), *path]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise FileError(f"it takes longer to read than the limit of {MAX_SECONDS} s") from None
    except OSError as error:
        raise FileError(f"the process that reads workbooks cannot be started: {error}") from error
    if done.returncode or not done.stdout:
        said = done.stderr.decode(errors="replace").strip().splitlines() or [""]
        # Python ends with the cause, and the library begins with it.
        last_words = said[-1] if said[0].startswith("Traceback") else said[0]
        cause = f"it is damaged, or needs more memory than the limit of {MAX_MEMORY >> 20} MiB"
        raise FileError(f"{cause}: {last_words!r:.300}")
    found = json.loads(done.stdout)
    if "error" in found:
        raise FileError(found["error"])
    return found


def main() -> None:
    # Where the system has no such limit, running out of memory still ends this process alone.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    sys.stdout.write(json.dumps(read_workbook(sys.stdin.buffer.read(), json.loads(sys.argv[1]))))
