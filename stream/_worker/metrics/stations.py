"""How fresh each station's weather is, read when Prometheus scrapes."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from metercast.stream._engine import Engine
from metercast.stream._engine.stations import Station
from metercast.stream._settings import Settings


class StationCollector(Collector):
    """Each partition holds a station for itself, and the one that is furthest behind is reported."""

    def __init__(
        self,
        engines: Callable[[], Iterable[Engine]],
        settings: Settings,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._engines = engines
        self._most = settings.limits.stations
        self._fetched = settings.stations
        self._clock = clock
        self._missed_since: dict[
            str, float
        ] = {}  # stations that have meters, and no message with a timestamp

    def collect(self) -> Iterator[Metric]:
        now = self._clock()
        held: dict[str, list[Station]] = defaultdict(list)
        meters: Counter[str] = Counter()
        for engine in list(
            self._engines()
        ):  # the main thread is changing them, so each is copied in one step
            for name, station in list(engine.stations.by_name.items()):
                held[name].append(station)
            learners = (meter.learner for meter in list(engine.meters.values()))
            meters.update(learner.station for learner in learners if learner and learner.station)
        # `meter` messages can name any number of stations, and each would be a series.
        names = [*held, *(name for name, _ in meters.most_common(self._most) if name not in held)]
        # One that is sent only inputs misses no weather, unless the settings say where to fetch it.
        names = [name for name in names if name in self._fetched or not _has_only_inputs(held[name])]
        heard = {name: min(filter(None, (each.heard for each in held[name])), default=None) for name in names}
        self._missed_since = {name: self._missed_since.get(name, now) for name in names if not heard[name]}

        age = _gauge(
            "age_seconds", "Since a station's latest message; with none, since this worker missed it."
        )
        ahead = _gauge("ahead_seconds", "How far past now a station's weather reaches.")
        served = _gauge("meters", "Meters of this worker that take a station's weather.")
        for name in names:
            age.add_metric([name], max(0.0, now - (heard[name] or self._missed_since[name])))
            served.add_metric([name], meters[name])
            if end := min(filter(None, (each.end for each in held[name])), default=None):
                ahead.add_metric([name], end - now)
        yield from (age, ahead, served)


def _has_only_inputs(copies: list[Station]) -> bool:
    return any(each.inputs.tracks for each in copies) and not any(each.end for each in copies)


def _gauge(name: str, help: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"metercast_station_{name}", help, labels=["station"])
