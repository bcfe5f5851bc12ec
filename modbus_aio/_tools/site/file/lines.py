"""Reads the tables [lines.NAME]. A line has a master at `url`, and may have a gateway to it at `listen`."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

from ...._devices.profiles.toml_table import NUMBER, Kinds
from ...._stack.link.endpoint import Endpoint
from ...._stack.link.urls import parse_endpoint, with_options
from ...._stack.master.master import open_master
from ...._stack.slave.slave import open_slave
from ...._stack.transports.tls import role_reader
from ..settings import LineSettings
from .certificates import client_context
from .table import Table

# The keys that a table may have, with the type of each one's value.
KeyKinds = dict[str, Kinds]

# The options of a master that a device may also give, for its own unit.
UNIT_KEYS: KeyKinds = {
    "timeout": NUMBER,
    "retries": int,
    "retry_writes": bool,
    "retry_busy": bool,
    "guard": NUMBER,
    "delay": NUMBER,
    "max_age": NUMBER,
    "resync": (str, bool),
    "resync_always": bool,
    "quirks": list,
}
_MASTER_KEYS: KeyKinds = UNIT_KEYS | {"turnaround": NUMBER, "max_in_flight": int, "max_queue": int}
# A listener on one of these hosts takes its port on every address of the machine.
_EVERY_ADDRESS = {"0.0.0.0", "::"}
# The unit ids that a gateway forwards. A serial frame on either side limits them to those of a serial line.
_MBAP_UNITS = range(256)
_SERIAL_UNITS = range(1, 248)


def read_lines(tables: Iterable[Table]) -> tuple[LineSettings, ...]:
    claims = _Claims()
    return tuple(_read_line(table, claims) for table in tables)


def _read_line(table: Table, claims: "_Claims") -> LineSettings:
    table.allow_only(("url", "listen", "listen_writes", *_MASTER_KEYS))
    url, endpoint = _url(table, "url")
    options = master_options(table, _MASTER_KEYS, url, inherited={})
    if endpoint.medium == "serial":
        claims.add(table, "url", endpoint)
    listen = None
    framings = {endpoint.framing}
    if "listen" in table:
        listen, listen_endpoint = _read_listen(table, endpoint, claims)
        framings.add(listen_endpoint.framing)
    elif "listen_writes" in table:
        raise table.error("listen_writes", "it needs listen")
    return LineSettings(
        name=table.name,
        url=url,
        options=options,
        listen=listen,
        listen_writes=table.take("listen_writes", bool, False),
        listen_units=_MBAP_UNITS if framings == {"mbap"} else _SERIAL_UNITS,
    )


def _read_listen(table: Table, line_endpoint: Endpoint, claims: "_Claims") -> tuple[str, Endpoint]:
    """The URL at which the line's gateway listens, and its endpoint."""
    url, endpoint = _url(table, "listen")
    with table.blaming("listen"):
        # The call checks its arguments, and opens nothing unless it is awaited.
        open_slave(url, {}).close()
        if endpoint.medium == "tls":
            # This raises ImportError if the library that reads a client's role is missing.
            role_reader()
    claims.add(table, "listen", endpoint)
    if _leads_to(line_endpoint, endpoint):
        raise table.error(
            "listen", "it is the line's own url, so the site would ask itself: choose another port"
        )
    return url, endpoint


def master_options(table: Table, keys: KeyKinds, url: str, inherited: Mapping[str, Any]) -> dict[str, Any]:
    """The table's values for `open_master` or `Master.unit`, checked, and laid over the `inherited` ones."""
    own = table.given(keys)
    if own.get("resync") is False:
        # TOML has no None, so false stands for it. This lets one device go without its line's resync request.
        own["resync"] = None
        own.setdefault("resync_always", False)
    options = {**inherited, **own}
    # `resync_always` is checked last, and together with the `resync` that it needs.
    for key in sorted(own, key=lambda key: key == "resync_always"):
        arguments = {key: options[key]}
        if key == "resync_always":
            arguments["resync"] = options.get("resync")
        with table.blaming(key):
            # The call checks its arguments, and opens nothing unless it is awaited.
            open_master(url, **arguments).close()
    return options


def _url(table: Table, key: str) -> tuple[str, Endpoint]:
    """The URL under a key, with the paths of its TLS files made absolute, and the endpoint that it names."""
    url = table.take(key, str)
    if re.match(r"[^/]*://[^/?][^?]*@", url):
        raise table.error(key, "Modbus has no user names or passwords: leave out the part up to the @")
    with table.blaming(key):
        endpoint = parse_endpoint(url)
        named = {"ca": endpoint.ca, "cert": endpoint.cert, "key": endpoint.key}
        files = {option: table.resolve(path) for option, path in named.items() if path}
        if files:
            # The files are loaded now only to find their faults.
            client_context(files.get("ca"), files.get("cert"), files.get("key"))
            url = with_options(url, **{option: quote(str(path)) for option, path in files.items()})
    return url, endpoint


class _Claims:
    """The serial ports and the addresses to listen on, each of which can be opened only once."""

    def __init__(self) -> None:
        # Each serial port and each network endpoint, with the key that claimed it, such as "lines.bus.url".
        self._ports: dict[str, str] = {}
        self._addresses: list[tuple[Endpoint, str]] = []

    def add(self, table: Table, key: str, endpoint: Endpoint) -> None:
        """Claims an endpoint for a key. Raises SiteError if another key has it."""
        claimant = f"lines.{table.name}.{key}"
        if endpoint.medium == "serial":
            # One port may have several names, such as a link in /dev/serial/by-id.
            port = os.path.normcase(os.path.realpath(endpoint.host))
            owner = self._ports.setdefault(port, claimant)
            if owner != claimant:
                advice = "all the devices on one port belong to one line"
                raise table.error(key, f"{owner} has the same serial port, {endpoint.host}: {advice}")
            return
        for other, owner in self._addresses:
            if _collide(endpoint, other):
                raise table.error(key, f"{owner} is already at {other}: give each line a port of its own")
        self._addresses.append((endpoint, claimant))


def _leads_to(url: Endpoint, listen: Endpoint) -> bool:
    """Whether a master at `url` would reach the site's own gateway at `listen`."""
    if url.medium == "serial" or listen.medium == "serial":
        return False
    is_this_machine = url.host in (listen.host, "localhost", "::1") or url.host.startswith("127.")
    return is_this_machine and _collide(url, listen)


def _collide(one: Endpoint, other: Endpoint) -> bool:
    """Whether two network endpoints on this machine mean the same socket."""
    # With port 0, the system chooses a free port for each.
    if one.port != other.port or one.port == 0:
        return False
    # UDP's port numbers are separate from those of TCP and TLS.
    if (one.medium == "udp") != (other.medium == "udp"):
        return False
    hosts = {"127.0.0.1" if each.host == "localhost" else each.host for each in (one, other)}
    return len(hosts) == 1 or not hosts.isdisjoint(_EVERY_ADDRESS)
