"""The libraries of the extra `maps`, which are imported only when a file needs one."""

import importlib
from types import ModuleType

from .file_error import FileError


def library(name: str) -> ModuleType:
    """Imports a library. If it is missing, the FileError says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise FileError(
            "this kind of file needs the extra maps (in a clone: pip install '.[maps]')"
        ) from error
