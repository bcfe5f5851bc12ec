"""The `modbus-aio` command."""

import signal
import sys
from importlib.util import find_spec


def main() -> None:
    if not (find_spec("typer") and find_spec("rich")):
        sys.exit(
            "The modbus-aio command needs the extra 'cli'. Install the package again with it "
            "(in a clone: pip install '.[cli]'), or add its two libraries: pip install typer rich"
        )
    if sys.platform != "win32":
        # The imports take a while, and only the subcommand knows how it ends.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        from ._cli.app import app

        app(prog_name="modbus-aio")
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        sys.exit(f"error: cannot write: {error.strerror}")


if __name__ == "__main__":
    main()
