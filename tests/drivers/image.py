"""Builds a guest's kernel and initramfs from Debian's packages, with an apt state of its own."""

import compileall
import importlib.util
import lzma
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from py_compile import PycInvalidationMode

HERE = Path(__file__).parent
PACKAGES = {"amd64": ["busybox-static", "python3", "udev", "mbpoll"], "arm64": ["busybox-static", "python3"]}
MODULES = {
    "amd64": ["virtio_pci", "virtio_console", "xhci_pci", "ftdi_sio"],
    "arm64": ["virtio_pci", "virtio_console"],
}
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "modbus-aio" / "guests"


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout


def system(architecture):
    """The directory with `kernel` and `system.cpio`. It is built on first use."""
    done = CACHE / "-".join([architecture, *PACKAGES[architecture], *MODULES[architecture]])
    if not done.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as name:
            _build(architecture, Path(name)).rename(done)
    return done


def initramfs(architecture, work):
    """The system, and on top of it the agent and the code under test."""
    root = work / "project"
    for name in ("modbus_aio", "serial", "serial_asyncio"):
        source = Path(importlib.util.find_spec(name).origin).parent
        shutil.copytree(source, root / "opt" / name, ignore=shutil.ignore_patterns("__pycache__"))
    if backend := importlib.util.find_spec("_cffi_backend"):
        shutil.copy(backend.origin, root / "opt")
    shutil.copy(HERE / "agent.py", root / "opt")
    shutil.copy(HERE / "init", root)
    whole = work / "initramfs"
    whole.write_bytes((system(architecture) / "system.cpio").read_bytes() + _archive(root, root / "opt"))
    return whole


def _build(architecture, work):
    root, kernel, result = work / "root", work / "kernel", work / "result"
    packages, kernel_package = _download(architecture, work)
    for name in ("bin", "sbin", "lib", "lib64"):
        (root / "usr" / name).mkdir(parents=True)
        (root / name).symlink_to(f"usr/{name}")
    for package in packages:
        files = run("dpkg-deb", "--fsys-tarfile", package)
        run("tar", "-xC", root, "--keep-directory-symlink", "--exclude=./usr/share", input=files)
    run("dpkg-deb", "--extract", kernel_package, kernel)
    (root / "modules").mkdir()
    for number, module in enumerate(_with_dependencies(MODULES[architecture], kernel, {}).values()):
        (root / "modules" / f"{number:02}.ko").write_bytes(module)
    result.mkdir()
    shutil.copy(next(kernel.glob("boot/vmlinuz-*")), result / "kernel")
    (result / "system.cpio").write_bytes(_archive(root, *root.glob("usr/lib/python3.*")))
    return result


def _download(architecture, work):
    for directory in ("lists/partial", "archives/partial"):
        (work / directory).mkdir(parents=True)
    (work / "status").touch()
    private = [
        f"-oAPT::Architecture={architecture}",
        f"-oAPT::Architectures={architecture}",
        f"-oDir::State={work}",
        f"-oDir::State::status={work}/status",
        f"-oDir::Cache={work}",
        "-oDebug::NoLocking=true",
        "-oAcquire::Retries=3",
        "-qq",
    ]
    run("apt-get", *private, "update")
    run("apt-get", *private, "install", "--download-only", "--no-install-recommends", *PACKAGES[architecture])
    needs = run("apt-cache", *private[:-1], "depends", f"linux-image-{architecture}", text=True)
    run("apt-get", *private, "download", re.search(r"Depends: (linux-image-\S+)", needs)[1], cwd=work)
    return list(work.glob("archives/*.deb")), next(work.glob("linux-image-*.deb"))


def _with_dependencies(names, kernel, found):
    """The modules' contents, in an order in which they load. One that has no file is built in."""
    for name in names:
        name = name.replace("-", "_")
        file = next(kernel.rglob(f"{name.replace('_', '[-_]')}.ko*"), None)
        if file and name not in found:
            module = lzma.decompress(file.read_bytes()) if file.suffix == ".xz" else file.read_bytes()
            needs = re.search(rb"\0depends=([\w,-]*)", module)[1].decode()
            _with_dependencies(filter(None, needs.split(",")), kernel, found)
            found[name] = module
    return found


def _archive(root, *python_directories):
    # Compiling is slow under emulation. A guest with another version of Python has to do it all the same.
    for directory in python_directories:
        compileall.compile_dir(directory, quiet=2, invalidation_mode=PycInvalidationMode.UNCHECKED_HASH)
    names = run("find", ".", "-print0", cwd=root)
    return run("cpio", "--create", "--null", "--format=newc", "--owner=0:0", "--quiet", input=names, cwd=root)
