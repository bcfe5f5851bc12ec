"""Reads the table [mqtt]. No message shows its URL or what its password keys hold, which may be secret."""

import os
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
# The default port of each scheme.
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_WHERE_PASSWORDS_GO = "name an environment variable in password_env, or a file in password_file"
# The lowest `spool_limit`, in bytes.
_SMALLEST_SPOOL = 100_000
# The most characters in one level of a topic, which is the part between two slashes.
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
    """Raises a SiteError that blames the key, unless the text can be one level of an MQTT topic."""
    has_valid_length = 0 < len(level) <= _LONGEST_LEVEL
    has_reserved_character = any(character in level for character in "/+#")
    if not has_valid_length or not level.isprintable() or has_reserved_character:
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
    """The scheme, the host and the port of the broker's URL."""
    url = table.take("url", str).strip()
    _, _, query = url.partition("?")
    if "@" in url or "password" in query.lower():
        advice = f"give username, and {_WHERE_PASSWORDS_GO}"
        raise table.error("url", f"a user name or password does not belong in it: {advice}")
    broker = _split_url(url)
    if broker is None:
        raise table.error(
            "url", "it must be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS; the port is optional"
        )
    return broker


def _split_url(url: str) -> tuple[str, str, int] | None:
    """The scheme, the host and the port, or None if the URL is not a broker's."""
    try:
        parts = urlsplit(url)
        port = parts.port
        host = parts.hostname or ""
        # A socket encodes the host's name like this, and fails if a label is empty or too long.
        host.encode("idna")
    except ValueError:
        return None
    if parts.scheme not in _PORTS or not host or port == 0:
        return None
    if parts.path.strip("/") or parts.query or parts.fragment:
        return None
    return parts.scheme, host, port or _PORTS[parts.scheme]


def _tls(table: Table, scheme: str) -> SSLContext | None:
    files = {key: table.path(key) for key in _TLS_KEYS if key in table}
    if scheme == "mqtts":
        with table.blaming(None):
            return client_context(files.get("ca"), files.get("cert"), files.get("key"))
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
        return _password_from_environment(table)
    return _password_from_file(table)


def _password_from_environment(table: Table) -> str:
    password = os.environ.get(table.take("password_env", str))
    if not password:
        raise table.error("password_env", "the environment variable that it names is not set, or empty")
    # Python turns the bytes of a variable that are not UTF-8 into surrogate characters.
    if any("\ud800" <= character <= "\udfff" for character in password):
        raise table.error("password_env", "the environment variable that it names is not UTF-8")
    return password


def _password_from_file(table: Table) -> str:
    try:
        password = table.path("password_file").read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise table.error("password_file", f"the file that it names cannot be read: {cause}") from None
    if not password:
        raise table.error("password_file", "the file that it names is empty")
    return password
