"""Names as parts of topics, and records as payloads."""

import json
import re
from typing import Any
from urllib.parse import quote

_NONCHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
# What has a meaning in a topic, what makes a broker hang up, and what would look like an escape.
_UNFIT = re.compile(f"[/+#\0-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef{_NONCHARACTERS}]|%(?=[0-9A-Fa-f]{{2}})")
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)


def level(name: str) -> str:
    """One level of a topic, escaped as in a URL. No two names give the same."""
    return _UNFIT.sub(lambda found: quote(found[0], safe="", errors="surrogatepass"), name)


def topic_of(site: str, *names: str) -> str:
    return "/".join([site, *map(level, names)])


def as_json(message: dict[str, Any]) -> bytes:
    return _ENCODER.encode(message).encode()
