"""Reads a site file and checks all of it, without opening a port or a connection, or creating a file.

`loading.py` is the place to start. `lines.py`, `devices.py` and `mqtt.py` each read one kind of table.
"""

from .loading import load_site_file
from .table import SiteError

__all__ = ["SiteError", "load_site_file"]
