"""The library's messages and figures in the terms of the command."""

import re


def in_our_terms(message: str, *, with_profile: bool = False) -> str:
    """Names the command's option where the library names its argument."""
    if with_profile:
        return re.sub(r"set register_width=\d+", "give --setting addressing=value", message)
    return message.replace("set register_width=", "give --width ")


def milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None else round(1000 * seconds, 3)
