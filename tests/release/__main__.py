"""Holds today's code to what was released: `python -m tests.release`."""

import sys
import tempfile
from pathlib import Path

from .check import RELEASE, TODAY, CannotCheck, breaks, examples_run, unpack


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder)
        try:
            unpack(RELEASE, TODAY, release)
            found = breaks(release, TODAY)
        except CannotCheck as error:
            sys.exit(str(error))
        print(*found or [f"The interface and the command of {RELEASE:.7} are whole."], sep="\n", flush=True)
        if not examples_run(release, TODAY) or found:
            sys.exit(f"FAILED: a program that was written for {RELEASE:.7} would break.")


if __name__ == "__main__":
    main()
