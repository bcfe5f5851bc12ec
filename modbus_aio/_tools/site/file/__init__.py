"""The site file: it is read and checked in full, and nothing is opened or created meanwhile."""

from .loading import load_site_file
from .table import SiteError

__all__ = ["SiteError", "load_site_file"]
