"""Holds today's code to what was released: `python -m tests.release`."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .check import RELEASES, TODAY, CannotCheck, breaks, run_examples, unpack


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        trees = [Path(folder, commit[:7]) for commit in RELEASES]
        try:
            for commit, tree in zip(RELEASES, trees, strict=True):
                tree.mkdir()
                unpack(commit, TODAY, tree)
            all_breaks = breaks(trees, TODAY)
        except CannotCheck as error:
            sys.exit(str(error))
        with ThreadPoolExecutor() as pool:
            all_examples = list(pool.map(lambda tree: run_examples(tree, TODAY), trees))

    broken = []
    for tree, found, examples in zip(trees, all_breaks, all_examples, strict=True):
        print(f"== {tree.name}")
        print(*found or ["The interface and the command are whole."], sep="\n")
        print(examples.stdout, flush=True)
        if found or examples.returncode:
            broken.append(tree.name)
    if broken:
        sys.exit(f"FAILED: a program that was written for {' or '.join(broken)} would break.")


if __name__ == "__main__":
    main()
