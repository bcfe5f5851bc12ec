"""Short ways to name the settings of `load_profile` in a message. Pass the results on with `compose`."""

from typing import Any

from ..._stack.hints import ProfileSetting, joined


def setting(**settings: Any) -> str:
    """In Python's wording, such as: scaling="divide"."""
    return joined(" and ", (ProfileSetting(name, value) for name, value in settings.items()))


def one_of(name: str, *values: Any) -> str:
    """In Python's wording, such as: scaling="multiply" or scaling="divide"."""
    return joined(" or ", (ProfileSetting(name, value) for value in values))
