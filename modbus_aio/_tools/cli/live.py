"""A view that is drawn again and again at the bottom of the terminal, with the messages above it."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import RenderableType
from rich.live import Live
from rich.text import Text

from .output import Output


def can_redraw(out: Output) -> bool:
    return out.data.is_terminal and not out.data.is_dumb_terminal


def is_in_background(out: Output) -> bool:
    """Whether the command was started with `&`, so that a view would be drawn over the shell's prompt."""
    if sys.platform != "win32":
        with suppress(OSError):  # The output is not this process's controlling terminal.
            return os.tcgetpgrp(out.data.file.fileno()) != os.getpgrp()
    return False


@contextmanager
def live_view(out: Output, placeholder: str = "") -> Iterator[Callable[[RenderableType], None]]:
    """Gives a function that draws the view. The placeholder is shown until its first call."""
    with Live(
        Text(placeholder, "dim"),
        console=out.data,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as live:
        out.live = out.data
        try:
            yield lambda view: live.update(view, refresh=True)
        finally:
            out.live = None
