"""The table [mqtt]. No message shows its URL or what its password keys hold."""

import os
from contextlib import suppress
from importlib.util import find_spec
from ssl import SSLContext
from typing import Any
from urllib.parse import urlsplit

from ..settings import MqttSettings
from .certificates import client_context
from .table import Table

_TLS_KEYS = ("ca", "cert", "key")
_KEYS = (
    "url", "topic", "discovery", "spool", "spool_limit", "heartbeat",
    "username", "password_env", "password_file", *_TLS_KEYS,
)  # fmt: skip
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_WHERE_PASSWORDS_GO = "name an environment variable in password_env, or a file in password_file"
_SMALLEST_SPOOL = 100_000
_LONGEST_LEVEL = 200


def read_mqtt(table: Table) -> MqttSettings:
    if "password" in table:
        raise table.error("password", f"a password does not belong in this file: {_WHERE_PASSWORDS_GO}")
    table.allow_only(_KEYS)
    scheme, host, port = _broker(table)
    given: dict[str, Any] = table.given({"discovery": bool, "username": str})
    if "spool_limit" in table:
        given["spool_limit"] = table.size("spool_limit", _SMALLEST_SPOOL)
    if "heartbeat" in table:
        given["heartbeat"] = table.seconds("heartbeat")
    settings = MqttSettings(
        host=host,
        port=port,
        topic=_topic(table),
        spool=table.path_to_write("spool", f"{table.file.stem}.spool.db"),
        tls=_tls(table, scheme),
        password=_password(table),
        **given,
    )
    if not find_spec("aiomqtt"):
        raise table.error(None, "it needs the extra mqtt (in a clone: pip install '.[mqtt]')")
    return settings


def check_topic_level(table: Table, key: str | None, level: str) -> None:
    if not 0 < len(level) <= _LONGEST_LEVEL or not level.isprintable() or set(level) & set("/+#"):
        raise table.error(
            key,
            f"each level of an MQTT topic must be 1 to {_LONGEST_LEVEL} printable characters, "
            "without /, + or #",
        )


def _topic(table: Table) -> str:
    topic: str = table.take("topic", str)
    for level in topic.split("/"):
        check_topic_level(table, "topic", level)
    if topic.startswith("$"):
        raise table.error("topic", "topics that begin with $ are the broker's own")
    return topic


def _broker(table: Table) -> tuple[str, str, int]:
    url = table.take("url", str).strip()
    if "@" in url or "password" in url.partition("?")[2].lower():
        advice = f"give username, and {_WHERE_PASSWORDS_GO}"
        raise table.error("url", f"a user name or password does not belong in it: {advice}")
    with suppress(ValueError):
        parts = urlsplit(url)
        has_more = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme in _PORTS and parts.hostname and parts.port != 0 and not has_more:
            parts.hostname.encode("idna")
            return parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme]
    raise table.error(
        "url", "it must be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS; the port is optional"
    )


def _tls(table: Table, scheme: str) -> SSLContext | None:
    files = {key: table.path(key) for key in _TLS_KEYS if key in table}
    if scheme == "mqtts":
        with table.blaming(None):
            return client_context(*map(files.get, _TLS_KEYS))
    if files:
        raise table.error(next(iter(files)), "it is for TLS, so the url must begin with mqtts://")
    return None


def _password(table: Table) -> str | None:
    keys = [key for key in ("password_env", "password_file") if key in table]
    if not keys:
        return None
    if len(keys) > 1:
        raise table.error(keys[1], "give either it or password_env, not both")
    if "username" not in table:
        raise table.error(keys[0], "a password needs a username")
    if "password_env" in table:
        if not (password := os.environ.get(table.take("password_env", str))):
            raise table.error("password_env", "the environment variable that it names is not set, or empty")
        if any("\ud800" <= each <= "\udfff" for each in password):
            raise table.error("password_env", "the environment variable that it names is not UTF-8")
        return password
    try:
        password = table.path("password_file").read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise table.error("password_file", f"the file that it names cannot be read: {cause}") from None
    if not password:
        raise table.error("password_file", "the file that it names is empty")
    return password
