import asyncio
import os
import tty

from .bench import good_reply


class Adapter:
    """A pseudo-terminal behind a symlink, like a USB adapter by its id, with a healthy device on it."""

    def __init__(self, link, answers=True):
        self.link, self.answers, self.heard = link, answers, b""
        self.url = f"rtu://{link}"

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        if self.link.is_symlink():
            self.unplug()

    def plug_in(self):
        self.fd, self.port_fd = os.openpty()
        tty.setraw(self.port_fd)
        self.link.symlink_to(os.ttyname(self.port_fd))
        asyncio.get_running_loop().add_reader(self.fd, self._readable)

    def unplug(self):
        asyncio.get_running_loop().remove_reader(self.fd)
        self.link.unlink()
        os.close(self.fd)
        os.close(self.port_fd)

    def _readable(self):
        data = os.read(self.fd, 256)
        self.heard += data
        if self.answers:
            os.write(self.fd, good_reply(data))
