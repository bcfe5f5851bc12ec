"""Words the hints in the library's messages as the keys of a site file."""

from typing import Any

from ...._devices.instruments import Sample
from ...._devices.toml_text import toml_value
from ...._stack import hints
from ...._stack.errors import message_of

# The arguments of `open_master` and `Master.unit` that a site file has no key for.
_WITHOUT_KEY = (
    "functions",
    "on_frame",
    "on_request",
    "ssl",
    "connect",
    "lazy",
    "register_width",
    "send_within",
)
# The table that holds the arguments of each function. A site file has none for those of `open_slave`.
_HEADINGS = {"open_master": "[lines.NAME]", "master.unit": "[devices.NAME]"}


def in_site_syntax(hint: hints.Hint) -> str:
    """Words one hint as a site file would have it. This is the site's `Renderer`."""
    match hint:
        case hints.ProfileSetting("unit", value):
            # The key `unit` is the device's own id.
            return f"profile_unit = {toml_value(value)}"
        case hints.ProfileSetting(name, value):
            return f"{name} = {toml_value(value)}"
        case hints.MasterSetting(name, value) if value is not None:
            return f"{name} = {value}"
        case hints.Quirk(name):
            return f"quirks = {toml_value([name])}"
        case hints.MisplacedOption():
            return _misplaced_option(hint)
        case hints.WideRegisters():
            return 'set addressing = "value"'
        case hints.SunSpecDiscovery():
            return 'profile = "sunspec"'
        case hints.OtherNumbering(numbering):
            return f'set numbering = "{numbering}"'
        case hints.ManualNumbersInProfile():
            return 'if the profile has a manual\'s numbers, set numbering = "40001"'
        case hints.ManualNumber():
            return f"it is {hint.short_table}:{hint.address}"
    return hint.in_python()


def error_text(error: BaseException) -> str:
    """The error's message in the site's syntax.

    Its subject, such as "unit 1, function 3", stays marked, so that the table of `run` can leave it out.
    """
    parts: list[str | hints.Hint] = []
    for part in hints.parts_of(message_of(error)):
        if isinstance(part, hints.Subject):
            parts.append(part)
        else:
            parts.append(hints.render(hints.compose(part), in_site_syntax))
    return hints.compose(*parts)


def sample_record(sample: Sample) -> dict[str, Any]:
    """What `Sample.to_dict` gives, with its errors in the site's syntax."""
    record = sample.to_dict()
    if record["errors"]:
        readings = sample.readings.items()
        record["errors"] = {name: str(error_text(each.error)) for name, each in readings if each.error}
    return record


def _misplaced_option(hint: hints.MisplacedOption) -> str:
    """The advice for an option that was given in a URL: which key to set, and under which heading."""
    if hint.name in _WITHOUT_KEY or hint.call not in _HEADINGS:
        return f"do without {hint.name}"
    if hint.value is None:
        assignment = hint.name
    elif isinstance(hint.value, hints.Numeral):
        assignment = f"{hint.name} = {hint.value.digits}"
    elif hint.name == "quirks" and isinstance(hint.value, str):
        assignment = f"quirks = {toml_value([hint.value])}"
    else:
        assignment = f"{hint.name} = {toml_value(hint.value)}"
    return f"set {assignment} under {_HEADINGS[hint.call]}"
