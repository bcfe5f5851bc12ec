"""A QEMU guest in software emulation, without a network, whose serial ports end on the host."""

import json
import os
import select
import socket
import subprocess
import threading
import time
import tty
from contextlib import ExitStack, contextmanager

from . import image

PATIENCE = 100
MACHINES = {
    "amd64": "qemu-system-x86_64 -cpu max -device qemu-xhci "
    "-trace serial_update_parameters -trace serial_write -trace usb_serial_set_*",
    "arm64": "qemu-system-aarch64 -machine virt -cpu cortex-a53",
}
COMMON = """
    -accel tcg -smp 1 -m 768 -nic none -nodefaults -display none -no-reboot
    -serial chardev:uart -mon chardev=qmp,mode=control -device virtio-serial-pci
    -device virtconsole,chardev=log -device virtserialport,chardev=agent,nr=1
"""


class GuestError(Exception):
    """What a function raised in the guest."""


def eventually(condition):
    deadline = time.monotonic() + PATIENCE / 2
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return result


class Guest(ExitStack):
    """Calling it calls a function of `agent.py`."""

    def __init__(self, architecture, work):
        super().__init__()
        self._architecture, self._work = architecture, work
        self._traced = self._cables = 0

    def boot(self):
        work, ends, theirs = self._work, {}, {}
        command = f"{MACHINES[self._architecture]} {COMMON}".split()
        for name in ("agent", "qmp", "uart"):
            ends[name], theirs[name] = map(self.enter_context, socket.socketpair())
            ends[name].settimeout(PATIENCE)
            command += ["-chardev", f"socket,id={name},fd={theirs[name].fileno()}"]
        command += [
            *["-chardev", f"file,id=log,path={work}/log", "-D", work / "trace"],
            *["-kernel", image.system(self._architecture) / "kernel"],
            *["-initrd", image.initramfs(self._architecture, work)],
            *["-append", "console=hvc0 quiet panic=-1 cryptomgr.notests"],
        ]
        qemu = self.enter_context(
            subprocess.Popen(command, pass_fds=[end.fileno() for end in theirs.values()])
        )
        self.callback(qemu.kill)
        for end in theirs.values():
            end.close()
        self._agent, self._qmp = (self.enter_context(ends[name].makefile("rw")) for name in ("agent", "qmp"))
        self.wires = {"uart": ends["uart"]}

    def await_agent(self):
        try:
            assert self._agent.readline(), "QEMU has ended"
        except TimeoutError:
            raise AssertionError(f"the guest did not start:\n{(self._work / 'log').read_text()}") from None
        self._qmp.readline()
        self._monitor("qmp_capabilities")

    def __call__(self, *call):
        self.begin(*call)
        return self.finish()

    def begin(self, *call):
        print(json.dumps(call), file=self._agent, flush=True)

    def finish(self):
        answer = json.loads(self._agent.readline())
        if "error" in answer:
            raise GuestError(answer["error"])
        return answer["value"]

    def plug_in(self):
        self._cables += 1
        name = f"ftdi{self._cables}"
        path = str(self._work / name)
        with socket.create_server(path, family=socket.AF_UNIX) as server:
            backend = {"addr": {"type": "unix", "data": {"path": path}}, "server": False}
            self._monitor("chardev-add", id=name, backend={"type": "socket", "data": backend})
            self.wires["ftdi"] = self.enter_context(server.accept()[0])
        self.wires["ftdi"].settimeout(PATIENCE)
        options = {"driver": "usb-serial", "serial": "TEST", "port": "1", "always-plugged": True}
        self._monitor("device_add", id=name, chardev=name, **options)

    def unplug(self):
        self._monitor("device_del", id=f"ftdi{self._cables}")

    def trace(self):
        """What the chips have been told since the last call."""
        (self._work / "trace").touch()
        text = (self._work / "trace").read_text()
        text, self._traced = text[self._traced :], len(text)
        return text

    @contextmanager
    def terminal(self, chip):
        """The path of a pseudo-terminal on the host that is wired to the chip."""
        wire, (ours, theirs), done = self.wires[chip], os.openpty(), threading.Event()
        tty.setraw(theirs)
        while select.select([wire], [], [], 0)[0] and wire.recv(4096):
            pass

        def carry():
            while not done.is_set():
                ready = select.select([wire, ours], [], [], 0.05)[0]
                if wire in ready:
                    os.write(ours, wire.recv(4096))
                if ours in ready:
                    wire.sendall(os.read(ours, 4096))

        thread = threading.Thread(target=carry)
        thread.start()
        try:
            yield os.ttyname(theirs)
        finally:
            done.set()
            thread.join()
            os.close(ours)
            os.close(theirs)

    def _monitor(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._qmp, flush=True)
        while "event" in (answer := json.loads(self._qmp.readline())):
            pass
        assert "return" in answer, answer
