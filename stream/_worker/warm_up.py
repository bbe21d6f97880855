"""Loads the compiled models before the worker joins its group, where the pause would hold up the others."""

from datetime import timedelta

from metercast.models._facade import CHANNELS
from metercast.stream._common.compiling import say_when_compiling
from metercast.stream._common.records import Item, Listing, Maintenance, MeterInput, Reading, Weather
from metercast.stream._common.times import HOUR
from metercast.stream._engine import Engine
from metercast.stream._engine.tally import Tally
from metercast.stream._settings import Settings

_START = 1_767_225_600  # any midnight
_WEATHER = tuple(channel.lowest for channel in CHANNELS)
_HOURS = 7 * 24 + 4  # only a meter that is no longer warming learns its peaks


def load_kernels(settings: Settings) -> None:
    """Take a throwaway meter through a rating, readings, weather, an input, corrections and a day's close."""
    readings = [Reading("m", _START + hour * HOUR, 100.0 + hour % 24) for hour in range(_HOURS)]
    items: list[Item] = [
        Listing("m", {"rating": 110.0}),
        *readings,
        Weather("m", _START, HOUR, {channel.name: [channel.lowest, channel.lowest] for channel in CHANNELS}),
        readings[-2]._replace(value=99.0),
        Maintenance("m", readings[-26].time, readings[-25].time),
        MeterInput("m", "x", _START + _HOURS * HOUR, HOUR, [100.0]),
        Reading("m", _START + _HOURS * HOUR, 100.0),
    ]
    say_when_compiling()
    for profile in {group.profile for group in settings.by_group.values()}:
        engine = Engine(
            Settings(profile=profile, external_members=("x",), horizon=timedelta(hours=1)), Tally()
        )
        for item in items:
            engine.apply([item])
        Engine(Settings(profile=profile, valid_range=(0, 200))).apply(
            [each._replace(weather=_WEATHER) for each in readings[:9]]
        )
        if learner := engine.meters["m"].learner:
            learner.alerts.error_ratio()  # for /metrics


if __name__ == "__main__":  # fills the kernel cache, before the tests or for a read-only image
    for name in ("full", "compact"):
        load_kernels(Settings.model_validate({"profile": name}))
