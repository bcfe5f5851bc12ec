"""The lines that `--trace` prints."""

import modbus_aio as mb

from .output import Output


class Tracer:
    """Shows each frame on standard error, with the seconds since the first."""

    def __init__(self, out: Output) -> None:
        self._out = out
        self._start: float | None = None

    def show(self, label: str, event: mb.FrameEvent) -> None:
        if self._start is None:
            self._start = event.time
        words = [f"{event.time - self._start:9.4f}", label, event.direction, event.data.hex(" ")]
        if event.fault:
            words.append(f"({event.fault})")
        if event.gap is not None:
            words.append(f"(gap {1000 * event.gap:.2f} ms)")
        self._out.say(" ".join(filter(None, words)), "red" if event.fault else "dim")
