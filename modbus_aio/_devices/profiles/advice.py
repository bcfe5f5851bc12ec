"""Short ways to name the settings of `load_profile` in a message. Pass the results on with `compose`."""

from typing import Any

from ..._stack.hints import ProfileSetting, joined


def setting(**settings: Any) -> str:
    """Names settings to give together. In Python's wording: scaling="divide" and order="CDAB"."""
    return joined(" and ", (ProfileSetting(name, value) for name, value in settings.items()))


def one_of(name: str, *values: Any) -> str:
    """Names the choices for one setting. In Python's wording: scaling="multiply" or scaling="divide"."""
    return joined(" or ", (ProfileSetting(name, value) for value in values))
