"""The examples in the README and the manual pass `mypy --strict`."""

import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from ..support.manual import PAGES, ROOT, fenced, file_name

# The examples belong inside an `async def`. mypy says so, and checks them all the same.
OUTSIDE_A_FUNCTION = re.compile(r'error: "(await|async with|async for)" outside (async )?function')
CANARY = """import modbus_aio as mb
async with mb.open_master("tcp://") as master:
    await master.unit("one").read_coils(0, 1)
"""


def modules_of(page):
    """A page's blocks go on from each other, unless one is a file. Each keeps the page's line numbers."""
    modules = defaultdict(str)
    for match in fenced(page, "python"):
        name = f"{page.stem}__{file_name(match[1]) or 'md.py'}".replace("-", "_")
        blank_lines = match.string.count("\n", 0, match.start(1)) - modules[name].count("\n")
        modules[name] += "\n" * blank_lines + match[1]
    return modules


def test_the_examples_are_well_typed(tmp_path):
    modules = {name: code for page in (ROOT / "README.md", *PAGES) for name, code in modules_of(page).items()}
    assert {"README__md.py", "tutorial__meter.py"} <= modules.keys()
    for name, code in {**modules, "canary.py": CANARY}.items():
        (tmp_path / name).write_text(code, "utf-8")
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        tmp_path,
        Path(__file__).with_name("typed_program.py"),
    ]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    errors = [line for line in result.stdout.splitlines() if ": error: " in line]
    found = [line for line in errors if not OUTSIDE_A_FUNCTION.search(line)]
    assert len(found) == 1 and "canary.py:3: " in found[0], "\n".join([*found, result.stderr])
