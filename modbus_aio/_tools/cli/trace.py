"""`--trace`."""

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
        notes = [event.fault, None if event.gap is None else f"gap {1000 * event.gap:.2f} ms"]
        words += [f"({note})" for note in notes if note]
        self._out.say(" ".join(filter(None, words)), "red" if event.fault else "dim")
