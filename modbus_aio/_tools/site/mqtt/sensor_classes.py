"""Home Assistant's device classes and state classes. A class that does not fit its unit voids the entity."""

import re

from ...._devices.profiles import Point

_ENERGY = "mWh Wh kWh MWh GWh TWh J kJ MJ GJ cal kcal Mcal Gcal"
_VOLUME = "mL L m³ ft³ gal CCF"
_PRESSURE = "Pa hPa kPa mbar cbar bar psi mmHg inHg"
# These follow from the unit alone.
_EVIDENT = {
    "apparent_power": "VA kVA",
    "current": "mA A",
    "energy": _ENERGY,
    "frequency": "Hz kHz MHz GHz",
    "power": "mW W kW MW GW",
    "pressure": _PRESSURE,
    "reactive_energy": "varh kvarh",
    "reactive_power": "var kvar",
    "temperature": "°C °F",
    "voltage": "mV V kV MV",
    "volume_flow_rate": "mL/s L/s L/min L/h m³/s m³/min m³/h ft³/min gal/min",
}
# These are taken only from a profile's `device_class`.
_DECLARED = {
    "atmospheric_pressure": _PRESSURE,
    "battery": "%",
    "carbon_dioxide": "ppm",
    "carbon_monoxide": "ppm",
    "conductivity": "S/cm mS/cm",
    "distance": "mm cm m km in ft yd mi",
    "duration": "ms s min h d",
    "energy_storage": _ENERGY,
    "gas": "L m³ ft³ CCF",
    "humidity": "%",
    "illuminance": "lx",
    "irradiance": "W/m²",
    "moisture": "%",
    "ph": "",
    "power_factor": " %",
    "signal_strength": "dB dBm",
    "sound_pressure": "dB dBA",
    "speed": "mm/s m/s km/h ft/s mph kn",
    "temperature": "°C °F K",
    "volume": _VOLUME,
    "volume_storage": _VOLUME,
    "water": "L m³ ft³ gal CCF",
    "weight": "mg g kg oz lb",
    "wind_speed": "m/s km/h ft/s mph kn",
}
_UNITS = {name: units.split(" ") for name, units in (_EVIDENT | _DECLARED).items()}
_BY_UNIT = {unit: name for name, units in _EVIDENT.items() for unit in units.split()}
# Other spellings, where no other unit could be meant: "mw" is not here.
_OTHERS = {
    "L": "l", "mL": "ml", "m³": "m3", "L/s": "l/s", "L/min": "l/min", "L/h": "l/h", "m³/h": "m3/h",
    "kW": "kw KW", "kWh": "kwh KWh KWH", "°C": "℃ degC",
    "var": "VAr VAR Var", "kvar": "kVAr kVAR kVar", "varh": "VArh VARh Varh", "kvarh": "kVArh kVARh kVarh",
}  # fmt: skip
_SPELLINGS = {other: units for units, others in _OTHERS.items() for other in others.split()}
_TOTAL_CLASSES = {"energy", "reactive_energy", "gas", "water", "volume"}
_ENERGY_UNITS = {*_ENERGY.split(), "varh", "kvarh", "Mvarh", "VAh", "kVAh", "MVAh"}
_AMOUNT_UNITS = {*_VOLUME.split(), "kg", "t", "lb", "Ah"}
# Words in a point's name.
_COUNTS = {"total", "totalizer", "totaliser", "counter", "cumulative", "accumulated"}
_MAY_FALL = {"net", "balance"}
_IS_A_LEVEL = {"capacity", "remaining", "available", "stored", "rated", "rating", "limit", "max", "min"}

BINARY_CLASSES = {
    *("battery", "battery_charging", "cold", "connectivity", "door", "gas", "heat", "light", "lock"),
    *("moisture", "motion", "moving", "occupancy", "opening", "plug", "power", "presence", "problem"),
    *("running", "safety", "smoke", "sound", "tamper", "vibration", "window"),
}


def spelt(units: str) -> str:
    return _SPELLINGS.get(units, units)


def classes_of(point: Point, units: str) -> tuple[str | None, str | None]:
    """The device class and the state class of a number."""
    if point.units_from and not units:
        # Statistics that began without a unit would be spoilt by its coming.
        return None, None
    words = {each.lower() for each in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", point.name)}
    declared = point.device_class if units in _UNITS.get(point.device_class, ()) else None
    if declared:
        is_total = declared in _TOTAL_CLASSES or (declared == "weight" and bool(words & _COUNTS))
    elif units in _ENERGY_UNITS:
        is_total = not words & _IS_A_LEVEL
    else:
        is_total = units in _AMOUNT_UNITS and bool(words & _COUNTS or point.device_class in _TOTAL_CLASSES)
    device_class = declared or _BY_UNIT.get(units)
    if is_total:
        # Home Assistant takes any fall of a `total_increasing` for a meter that was reset.
        state_class = "total" if words & _MAY_FALL else "total_increasing"
        return device_class or ("volume" if units in _UNITS["volume"] else None), state_class
    if device_class in _TOTAL_CLASSES:
        device_class = "energy_storage" if device_class == "energy" else None
    return device_class, "measurement" if units or device_class else None
