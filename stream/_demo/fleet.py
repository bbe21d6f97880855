"""The demo's meters: one real national series, and simulated feeders. A reading depends only on its time."""

import functools
import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from metercast.stream._common.times import DAY, HOUR
from metercast.stream._demo import sky
from metercast.stream._demo.noise import draw, wander

STEP = 900
_ZONE = ZoneInfo("Europe/London")

NATIONAL = "england-and-wales"
FIRST = int(datetime(2000, 6, 5, tzinfo=_ZONE).timestamp())
NATIONAL_END = FIRST + 84 * DAY
LIVE = FIRST + 58 * DAY + 7 * HOUR  # a Wednesday morning, with eight weeks learned

FAULTY = "simulated-town-centre"
FAULT_START = LIVE + 3 * HOUR
FAULT_LENGTH = 6 * HOUR
_FAULT_EVERY = 4 * DAY + 5 * HOUR  # at no regular hour, or the models would come to expect it
_FAULT_LEAVES = 0.6

CREDIT = "England and Wales demand, summer 2000, is real (J. W. Taylor, 2003). The rest is simulated."


@dataclass(frozen=True)
class _Feeder:
    name: str
    base: float  # kW
    humps: tuple[tuple[float, float, float], ...]  # local hour, width in hours, kW
    weekend: float  # what is left of the humps
    noise: float  # as a share of the base
    solar: float = 0  # kW at 1000 W/m²

    def load(self, time: int) -> float:
        local = datetime.fromtimestamp(time, _ZONE)
        hour = local.hour + local.minute / 60
        activity = sum(size * _hump(hour, at, width) for at, width, size in self.humps)
        demand = self.base + activity * (self.weekend if local.weekday() >= 5 else 1)
        demand *= 1 + 0.025 * wander(self.name, time, DAY) + 0.008 * wander(self.name, time, 2 * HOUR)
        scatter = self.base * self.noise * draw(f"{self.name} scatter {time}")
        return demand + scatter - (self.solar and self.solar * sky.irradiance(time + STEP // 2) / 1000)


_FEEDERS = (
    _Feeder(FAULTY, 1500, ((10.5, 2.2, 1500), (15.5, 2.6, 1400), (20, 1.6, 600)), 0.75, 0.008),
    _Feeder("simulated-suburb", 820, ((7.5, 1.2, 620), (13, 2.5, 300), (19, 2.2, 1250)), 1.1, 0.025),
    _Feeder("simulated-factory", 1100, ((8, 1.5, 1900), (11, 1.5, 1800), (15, 1.9, 2200)), 0.15, 0.025),
    _Feeder("simulated-hospital", 950, ((11, 3, 380), (17, 3, 220)), 0.7, 0.008),
    _Feeder("simulated-bus-depot", 260, ((1, 2, 900), (22.5, 1.3, 620), (13, 1, 180)), 0.8, 0.05),
    _Feeder("simulated-solar-village", 420, ((7.5, 1.3, 240), (19.5, 2, 480)), 1.05, 0.02, solar=1100),
    _Feeder("simulated-solar-farms", 380, ((6, 1.2, 160), (17.5, 1.5, 200)), 1, 0.02, solar=1900),
)
METERS = (NATIONAL, *(feeder.name for feeder in _FEEDERS))
# The totals, which the settings declare.
SUBSTATION = "simulated-substation"
TOWN, INDUSTRY, COUNTRY = "simulated-town", "simulated-industry", "simulated-country"
TOTALS = (SUBSTATION, TOWN, INDUSTRY, COUNTRY)


def loads_at(time: int) -> dict[str, float]:
    """Each meter's load in the interval that starts at `time`."""
    loads = {feeder.name: feeder.load(time) for feeder in _FEEDERS}
    if time >= FAULT_START and (time - FAULT_START) % _FAULT_EVERY < FAULT_LENGTH:
        loads[FAULTY] *= _FAULT_LEAVES
    half_hours, past = divmod(time - FIRST, 2 * STEP)
    if not past and time < NATIONAL_END:
        loads[NATIONAL] = _national()[half_hours]
    return {meter: round(load, 1) for meter, load in loads.items()}


@functools.cache
def _national() -> list[float]:
    lines = Path(__file__).with_name("taylor.txt").read_text().splitlines()
    return [float(value) for line in lines if not line.startswith("#") for value in line.split()]


def _hump(hour: float, at: float, width: float) -> float:
    distance = (hour - at + 12) % 24 - 12
    return math.exp(-0.5 * (distance / width) ** 2)
