"""The entry point of the `modbus-aio` command. The command itself is in `_tools/cli/`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

# What shells report for a program that Ctrl-C has ended: 128 plus the number of SIGINT.
_EXIT_INTERRUPTED = 130


def main() -> None:
    if not (find_spec("typer") and find_spec("rich")):
        sys.exit(
            "The modbus-aio command needs the extra 'cli'. Install the package again with it "
            "(in a clone: pip install '.[cli]'), or add its two libraries: pip install typer rich"
        )
    try:
        with _signals_blocked():
            from ._tools.cli.app import app

            app(prog_name="modbus-aio")
    except KeyboardInterrupt:
        sys.exit(_EXIT_INTERRUPTED)
    except OSError as error:
        # The subcommands report their own errors, so this one comes from writing the output.
        sys.exit(f"error: cannot write: {error.strerror}")


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """Blocks SIGINT and SIGTERM while the command starts, since its imports take a while.

    What these signals should do depends on the subcommand, which unblocks them once it has its handlers.
    """
    with ExitStack() as stack:
        if sys.platform != "win32":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


if __name__ == "__main__":
    main()
