"""The `modbus-aio` command."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec


def main() -> None:
    if not (find_spec("typer") and find_spec("rich")):
        sys.exit(
            "The modbus-aio command needs the extra 'cli'. Install the package again with it "
            "(in a clone: pip install '.[cli]'), or add its two libraries: pip install typer rich"
        )
    try:
        with _signals_held_back():
            from ._tools.cli.app import app

            app(prog_name="modbus-aio")
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        sys.exit(f"error: cannot write: {error.strerror}")


@contextmanager
def _signals_held_back() -> Iterator[None]:
    """The imports take a while, and only the subcommand knows how it ends. It lets them through."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


if __name__ == "__main__":
    main()
