"""All that a meter learns of the weather, and the working space that its meters share."""

from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.ensemble import worth
from metercast.models._kernels.runtime.arrays import Floats, emptied
from metercast.models._kernels.runtime.stored import Stored
from metercast.models._kernels.weather import compact, conditions, correction, outlook
from metercast.models._kernels.weather.channels import channels_in


class WeatherState(NamedTuple):
    outlook: Annotated[outlook.Outlook, Stored("outlook")]
    recent: Annotated[conditions.RecentWeather, Stored("air")]
    worth: Annotated[worth.Worth, Stored("")]
    # Only the profile's own has any room:
    full: Annotated[correction.FullWeather, Stored("")]
    compact: Annotated[compact.CompactWeather, Stored("compact")]


class WeatherWork(NamedTuple):
    conditions: conditions.Conditions
    effects: Floats  # [channel, lead]
    worth: Floats  # see `worth.by_lead`
    full: correction.FullWeatherWork
    compact: compact.CompactWeatherWork


def new(profile: str, slots: int, leads: tuple[int, ...]) -> WeatherState:
    full, channels = profile == "full", len(channels_in(profile))
    _, cells = outlook.FULL if full else outlook.COMPACT
    return WeatherState(
        outlook=outlook.new(channels, cells),
        recent=conditions.new(channels),
        worth=worth.new(len(leads), channels),
        full=emptied(correction.new(slots, leads), unless=full),
        compact=emptied(compact.new(slots), unless=not full),
    )


def new_work(profile: str, slots: int, leads: tuple[int, ...], reach: int) -> WeatherWork:
    channels = len(channels_in(profile))
    grid, _ = outlook.FULL if profile == "full" else outlook.COMPACT
    return WeatherWork(
        conditions=conditions.new_work(channels, grid, reach),
        effects=np.zeros((channels, 1 + reach)),
        worth=np.zeros((2, reach)),
        full=correction.new_work(slots, leads, reach),
        compact=compact.new_work(slots, reach),
    )
