"""The tables [lines.NAME]."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

from ...._devices.profiles.toml_table import NUMBER
from ...._stack.link.endpoint import Endpoint
from ...._stack.link.urls import parse_endpoint, with_options
from ...._stack.master.master import open_master
from ...._stack.slave.slave import open_slave
from ...._stack.transports.tls import role_reader
from ..settings import LineSettings
from .certificates import client_context
from .table import Table

Kinds = dict[str, type | tuple[type, ...]]

# Those that a device may have too.
UNIT_KEYS: Kinds = {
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
_MASTER_KEYS: Kinds = UNIT_KEYS | {"turnaround": NUMBER, "max_in_flight": int, "max_queue": int}
_EVERY_ADDRESS = {"0.0.0.0", "::"}


def read_lines(tables: Iterable[Table]) -> tuple[LineSettings, ...]:
    claims = _Claims()
    return tuple(_read_line(table, claims) for table in tables)


def _read_line(table: Table, claims: "_Claims") -> LineSettings:
    table.allow_only(("url", "listen", "listen_writes", *_MASTER_KEYS))
    url, endpoint = _url(table, "url")
    options = master_options(table, _MASTER_KEYS, url, inherited={})
    if endpoint.medium == "serial":
        claims.add(table, "url", endpoint)
    listen, framings = None, {endpoint.framing}
    if "listen" in table:
        listen, served = _url(table, "listen")
        with table.blaming("listen"):
            open_slave(listen, {}).close()
            if served.medium == "tls":
                role_reader()
        claims.add(table, "listen", served)
        if _leads_to(endpoint, served):
            raise table.error(
                "listen", "it is the line's own url, so the site would ask itself: choose another port"
            )
        framings.add(served.framing)
    elif "listen_writes" in table:
        raise table.error("listen_writes", "it needs listen")
    return LineSettings(
        name=table.name,
        url=url,
        options=options,
        listen=listen,
        listen_writes=table.take("listen_writes", bool, False),
        listen_units=range(256) if framings == {"mbap"} else range(1, 248),
    )


def master_options(table: Table, keys: Kinds, url: str, inherited: Mapping[str, Any]) -> dict[str, Any]:
    """The table's values for `open_master` or `Master.unit`, checked, and laid over the `inherited` ones."""
    own = table.given(keys)
    if own.get("resync") is False:
        # TOML has no None. This lets one device go without its line's resync request.
        own = {"resync_always": False} | own | {"resync": None}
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
    """With the paths of its TLS files made absolute."""
    url = table.take(key, str)
    if re.match(r"[^/]*://[^/?][^?]*@", url):
        raise table.error(key, "Modbus has no user names or passwords: leave out the part up to the @")
    with table.blaming(key):
        endpoint = parse_endpoint(url)
        named = {"ca": endpoint.ca, "cert": endpoint.cert, "key": endpoint.key}
        if files := {option: table.resolve(path) for option, path in named.items() if path}:
            client_context(*map(files.get, named))
            url = with_options(url, **{option: quote(str(path)) for option, path in files.items()})
    return url, endpoint


class _Claims:
    """The serial ports and the addresses to listen on, each of which can be opened only once."""

    def __init__(self) -> None:
        self._ports: dict[str, str] = {}
        self._addresses: list[tuple[Endpoint, str]] = []

    def add(self, table: Table, key: str, endpoint: Endpoint) -> None:
        claimant = f"lines.{table.name}.{key}"
        if endpoint.medium == "serial":
            port = os.path.normcase(os.path.realpath(endpoint.host))
            if (owner := self._ports.setdefault(port, claimant)) != claimant:
                advice = "all the devices on one port belong to one line"
                raise table.error(key, f"{owner} has the same serial port, {endpoint.host}: {advice}")
            return
        for other, owner in self._addresses:
            if _collide(endpoint, other):
                raise table.error(key, f"{owner} is already at {other}: give each line a port of its own")
        self._addresses.append((endpoint, claimant))


def _leads_to(url: Endpoint, listen: Endpoint) -> bool:
    is_here = url.host in (listen.host, "localhost", "::1") or url.host.startswith("127.")
    return "serial" not in (url.medium, listen.medium) and is_here and _collide(url, listen)


def _collide(one: Endpoint, other: Endpoint) -> bool:
    hosts = {"127.0.0.1" if each.host == "localhost" else each.host for each in (one, other)}
    return (
        one.port == other.port != 0
        and (one.medium == "udp") == (other.medium == "udp")
        and (len(hosts) == 1 or not hosts.isdisjoint(_EVERY_ADDRESS))
    )
