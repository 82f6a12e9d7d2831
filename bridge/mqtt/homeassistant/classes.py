"""The device classes, units and state classes that Home Assistant 2025.4 and 2026.12 both accept together."""

from bridge.documents.document import suggest
from bridge.messages import Entity

_ENERGY = "J kJ MJ GJ mWh Wh kWh MWh GWh TWh cal kcal Mcal Gcal"
_PRESSURE = "Pa hPa kPa bar cbar mbar mmHg inHg psi"
_VOLUME = "mL L m³ ft³ CCF gal"
_SPEED = "mm/s m/s km/h in/s ft/s mph kn Beaufort"
_RAINFALL = "mm/h mm/d in/h in/d"
# With the micro sign, which newer versions turn into the Greek letter themselves.
_DENSITY = "µg/m³"

UNITS: dict[str, set[str | None]] = {
    name: {None if unit == "-" else unit for unit in units.split()}
    for name, units in {
        "apparent_power": "VA",
        "aqi": "-",
        "area": "mm² cm² m² km² in² ft² yd² mi² ac ha",
        "atmospheric_pressure": _PRESSURE,
        "battery": "%",
        "carbon_dioxide": "ppm",
        "carbon_monoxide": "ppm",
        "conductivity": "S/cm mS/cm µS/cm",
        "current": "A mA",
        "data_rate": "bit/s kbit/s Mbit/s Gbit/s B/s kB/s MB/s GB/s KiB/s MiB/s GiB/s",
        "data_size": "bit kbit Mbit Gbit B kB MB GB TB KiB MiB GiB TiB",
        "distance": "mm cm m km in ft yd mi nmi",
        "duration": "ms s min h d",
        "energy": _ENERGY,
        "energy_storage": _ENERGY,
        "frequency": "Hz kHz MHz GHz",
        "gas": "m³ ft³ CCF",
        "humidity": "%",
        "illuminance": "lx",
        "irradiance": "W/m²",
        "moisture": "%",
        "nitrogen_dioxide": _DENSITY,
        "nitrogen_monoxide": _DENSITY,
        "nitrous_oxide": _DENSITY,
        "ozone": _DENSITY,
        "ph": "-",
        "pm1": _DENSITY,
        "pm10": _DENSITY,
        "pm25": _DENSITY,
        "power": "mW W kW MW GW TW",
        "power_factor": "% -",
        "precipitation": "mm cm in",
        "precipitation_intensity": _RAINFALL,
        "pressure": _PRESSURE,
        "reactive_power": "var",
        "signal_strength": "dB dBm",
        "sound_pressure": "dB dBA",
        "speed": f"{_SPEED} {_RAINFALL}",
        "sulphur_dioxide": _DENSITY,
        "temperature": "°C °F K",
        "volatile_organic_compounds": _DENSITY,
        "volatile_organic_compounds_parts": "ppm ppb",
        "voltage": "µV mV V kV MV",
        "volume": _VOLUME,
        "volume_flow_rate": "mL/s L/min m³/h ft³/min gal/min",
        "volume_storage": _VOLUME,
        "water": "L m³ ft³ CCF gal",
        "weight": "µg mg g kg oz lb st",
        "wind_direction": "°",
        "wind_speed": _SPEED,
    }.items()
}
_TOTALS_ONLY = {"energy", "gas", "volume", "water"}
_ANY_STATE_CLASS = {"area", "data_size", "distance", "duration", "precipitation", "weight"}

_BINARY = (
    "battery battery_charging carbon_monoxide cold connectivity door garage_door gas heat light lock "
    "moisture motion moving occupancy opening plug power presence problem running safety smoke sound "
    "tamper update vibration window"
)
_BY_PLATFORM = {
    "binary_sensor": set(_BINARY.split()),
    "switch": {"outlet", "switch"},
    "button": {"identify", "restart", "update"},
}


def device_class(entity: Entity, platform: str) -> str | None:
    """The entity's class if it suits; one that does not would make Home Assistant reject the entity."""
    if entity.kind == "number":
        suits = (entity.unit or None) in UNITS.get(entity.device_class or "", ())
    else:
        suits = entity.device_class in _BY_PLATFORM.get(platform, ())
    return entity.device_class if suits else None


def why_unsuited(entity: Entity, platform: str) -> str:
    known = UNITS if entity.kind == "number" else _BY_PLATFORM.get(platform, ())
    name = entity.device_class or ""
    if name in known:
        units = ", ".join(sorted(unit or "no unit" for unit in UNITS[name]))
        return f"it takes {units}; not {entity.unit or 'no unit'}"
    return f"the bridge knows no such class for this {platform}{suggest(name, sorted(known))}"


def state_class(entity: Entity) -> str | None:
    kind = device_class(entity, "sensor")
    if kind is None or kind in _ANY_STATE_CLASS:
        return entity.state_class
    if kind == "wind_direction":  # a plain mean of angles is wrong
        return "measurement_angle" if entity.state_class == "measurement" else None
    is_total = entity.state_class != "measurement"
    return entity.state_class if is_total == (kind in _TOTALS_ONLY) else None
