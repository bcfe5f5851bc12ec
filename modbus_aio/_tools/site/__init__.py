"""A whole site: its file, its polling, and the sinks to MQTT and files."""

from ..._exports import publish
from .file import SiteError
from .health import BrokerHealth, Health
from .site import Site, check_site, open_site

__all__ = ["BrokerHealth", "Health", "Site", "SiteError", "check_site", "open_site"]

publish("modbus_aio", __all__, globals())
