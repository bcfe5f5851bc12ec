"""Builds and runs far_side.c."""

import atexit
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from .harness import Unavailable, check


@cache
def _program() -> Path:
    if not shutil.which("cc"):
        raise Unavailable("it needs a C compiler, cc")
    program = Path(tempfile.mkdtemp()) / "far_side"
    atexit.register(shutil.rmtree, program.parent)
    subprocess.run(["cc", "-O2", "-o", program, Path(__file__).with_suffix(".c")], check=True)
    return program


@contextmanager
def server(*, counting: bool = False) -> Iterator[int]:
    """Gives the port. With `counting`, all the values on a connection rise by 1 with each reply."""
    with subprocess.Popen([_program(), "count" if counting else "serve"], stdout=subprocess.PIPE) as process:
        try:
            yield int(process.stdout.readline() if process.stdout else "")
        finally:
            process.kill()


def load(port: int, clients: int, registers: int, seconds: float) -> float:
    """Returns the replies per second."""
    arguments = map(str, (port, clients, registers, seconds))
    result = subprocess.run([_program(), "load", *arguments], capture_output=True, text=True)
    check(result.returncode == 0, result.stderr.strip())
    return float(result.stdout)
