"""How records are laid out, and how large they may be."""

from pydantic import PositiveInt

from metercast.stream._settings.fields import Section


class Mapping(Section):
    """Dotted paths into another system's JSON. All but `root` start from `root`."""

    root: str | None = None
    meter: str = "meter"
    timestamp: str = "timestamp"
    value: str = "value"
    temperature: str = "temperature"
    quality: str = "quality"


class Limits(Section):
    record_bytes: PositiveInt = 4 * 1024 * 1024
    nesting: PositiveInt = 32
    id_length: PositiveInt = 256
    meters: PositiveInt = 250_000
