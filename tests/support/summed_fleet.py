"""Hourly meters on Kafka, and the proof that their totals agree with a plain sum of what was sent."""

import itertools
import json
import math
import random

import pytest
import tomli_w

from metercast.stream._kafka.records import key_hash
from support.engine import HOUR, MONDAY, load, reading, seconds
from support.fleet import Fleet
from support.kafka import read_messages


def feeders(*numbers):
    return [f"feeder-{number}" for number in numbers]


def one_on_each_partition():
    """Names for three totals, by partition."""
    names = (f"area-{number}" for number in itertools.count())
    return [next(name for name in names if key_hash(name.encode()) % 3 == at) for at in range(3)]


def hour_of(message):
    return (seconds(message["origin"]) - MONDAY) // HOUR


class SummedFleet(Fleet):
    """Times are hours from `MONDAY`."""

    def __init__(self, workers, folder, partitions=3):
        super().__init__(workers, partitions=partitions)
        self.records = ()
        self.loads = {}  # as sent, by meter and hour
        self._folder = folder

    def config(self, **settings):
        """The flags for those settings."""
        path = self._folder / f"settings-{len(list(self._folder.glob('*.toml')))}.toml"
        path.write_text(tomli_w.dumps({"profile": "compact"} | settings))
        return "--config", path

    def write(self, messages):
        self.records += tuple((each["meter"].encode(), json.dumps(each).encode()) for each in messages)
        self.send()

    def report(self, meters, hours, scale=1, ahead=None):
        """`ahead` has the seconds by which some meters' clocks are wrong."""
        messages = []
        for hour, meter in itertools.product(hours, meters):
            time, size = MONDAY + hour * HOUR, 0.5 + int(meter.rpartition("-")[2]) / 4
            value = round(load(time) * size * random.Random(f"{meter} {hour}").gauss(1, 0.005), 2) * scale
            if not (wrong_by := (ahead or {}).get(meter, 0)):
                self.loads[meter, hour] = value
            messages.append(reading(time + wrong_by, value, meter))
        self.write(messages)

    def messages(self, role, meter):
        return [m for m in read_messages(self.workers.bootstrap, self.topic(role)) if m["meter"] == meter]

    def alerts(self, meter):
        return [(each["kind"], each["state"]) for each in self.messages("alerts", meter)]

    def reach(self, worker, hour, *totals):
        """Until each has published that hour."""

        def reached():
            published = read_messages(self.workers.bootstrap, self.topic("forecasts"))
            return {each["meter"] for each in published if hour_of(each) >= hour} >= set(totals)

        worker.wait_for_log("goes on from")
        worker.wait_for(reached, f"hour {hour} of {totals}")

    def forecasts(self, total, hours):
        """By hour. They must be those hours', once each and in order."""
        published = self.messages("forecasts", total)
        assert list(map(hour_of, published)) == list(hours), total
        return {hour_of(each): each for each in published}

    def assert_true(self, forecasts, hours, meters, member_count=None):
        """A meter that sent nothing must be estimated at about its load, and left out of the share."""
        for hour in hours:
            forecast, where = forecasts[hour], f"{forecasts[hour]['meter']} at hour {hour}"
            read = math.fsum(self.loads.get((meter, hour), 0) for meter in meters)
            usual = sum(self._last_load(m, hour) for m in meters if (m, hour) not in self.loads)
            assert forecast["member_count"] == (member_count or len(meters)), where
            assert forecast["actual"] - read == pytest.approx(usual, rel=0.1, abs=1e-9 * read), where
            assert forecast["measured_share"] == pytest.approx(read / forecast["actual"], abs=1e-6), where

    def _last_load(self, meter, hour):
        """At that time of day."""
        return next(self.loads[meter, at] for at in range(hour, -1, -24) if (meter, at) in self.loads)
