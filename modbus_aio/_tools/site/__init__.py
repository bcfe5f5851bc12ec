"""A whole site: its file, its polling, and the sinks to MQTT and files."""

from .file import SiteError
from .site import Site, check_site, open_site

__all__ = ["Site", "SiteError", "check_site", "open_site"]
