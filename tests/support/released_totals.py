"""Totals of simulated meters as release 0.2.0 left them, and what that release went on to publish.

The fixture is never regenerated. That release wrote it, by running this file with its own `support`.
"""

import base64
import functools
import json
import lzma
import sys
from pathlib import Path

from support.engine import DAY, HOUR, MONDAY, reading, stamp
from support.totals import NAMES, Partitions, feeder, hours, listing, solar

FIXTURE = Path(__file__).parents[1] / "engine/fixtures/totals-v2.json.xz"
METERS = (*NAMES, "solar-1", "plant-6")
TOTALS = {
    "north": {"meters": ["feeder-*"], "subtract": ["solar-*"]},
    "region": {"meters": ["north", "plant-*"]},
}
NAMED = TOTALS | {"north": {"meters": list(NAMES), "subtract": ["solar-1"]}}
NOW = MONDAY + 21 * DAY + 10 * HOUR  # each story is cut off at about this time


def value(meter, time):
    return solar(time) if meter.startswith("solar") else feeder(meter, time)


def loads(first, end, meters=METERS, without=(), **more):
    """From one hour to another, counted from `NOW`."""
    times = range(NOW + first * HOUR, NOW + end * HOUR, HOUR)
    return [reading(at, value(m, at), m, **more) for at in times for m in meters if m not in without]


def history(meters=METERS):
    return [reading(at, value(m, at), m, history=True) for m in meters for at in hours(0, 21 + 10 / 24)]


class Story:
    """`mark` takes earlier snapshots, and `cut` the last. What is sent after that is for the next release."""

    def __init__(self, totals=TOTALS, **settings):
        self.saved = {"settings": {"totals": totals} | settings}
        self.partitions = Partitions(3, **self.saved["settings"])
        self.live = self.partitions.live

    def learn(self, until):
        self.partitions.write(r for r in history() if r["timestamp"] < stamp(NOW + (until - 30) * HOUR))
        self.partitions.run()
        self.live(loads(until - 30, until))
        return self

    def mark(self):
        self.saved |= {"earlier": self._snapshots(), "marked": list(self.partitions.positions)}

    def cut(self, later, whole_log=False):
        own, saved = self.partitions, self.saved
        firsts = [0] * 3 if whole_log else saved["marked"]
        saved |= {"last": self._snapshots(), "positions": list(own.positions), "firsts": firsts}
        saved["logs"] = [
            [each.decode() for each in log[at:]] for log, at in zip(own.logs, firsts, strict=True)
        ]
        saved["checkpoints"] = [engine.checkpoint() for engine in own.engines]
        own.messages.clear()
        self.live(later)
        fields = ("type", "meter", "origin", "actual", "member_count", "measured_share", "status")
        fields += ("period", "start", "value", "kind", "state")
        saved["published"] = [
            {name: each[name] for name in fields if name in each}
            | ({"values": [round(x, 1) for x in each["values"][::4]]} if "values" in each else {})
            for each in own.messages
            if each["meter"] in TOTALS
        ]
        return saved | {"later": later}

    def _snapshots(self):
        for number in range(3):
            self.partitions.snapshot(number)
        return [
            {name: base64.b16encode(data).decode() for name, data in stored.items() if data}
            for stored in self.partitions.stored
        ]


def open_interval():
    """`feeder-2` has died. Some have reported for the next hour, and the totals have not read their parts."""
    story, dead = Story(), ["feeder-2"]
    story.live(loads(-60, -9))
    story.mark()
    story.live(loads(-9, -5) + loads(-5, 0, without=dead))
    story.partitions.write(loads(0, 1, NAMES[2:]))
    for number in range(3):
        story.partitions.commit(number, roll_calls=False)
    return story.cut(loads(0, 1, without=NAMES[1:]) + loads(1, 6, without=dead) + loads(6, 12), True)


def late_readings():
    """Two come for intervals that have closed: one that was estimated, and one that was misread."""
    story = Story().learn(-9)
    story.mark()
    story.live(loads(-9, -8, without=["feeder-2"]) + loads(-8, -7, without=["solar-1"]))
    story.live([reading(NOW - 8 * HOUR, 33.3, "solar-1"), *loads(-7, 0)])
    return story.cut(loads(-9, -8, ["feeder-2"]) + loads(-8, -7, ["solar-1"]) + loads(0, 6))


def held_history(totals=TOTALS, live=0):
    story = Story(totals)
    story.partitions.write(history(METERS[:3]))
    story.partitions.run()
    story.mark()
    story.partitions.write(history(METERS[3:]))
    story.partitions.run()
    story.partitions.write(loads(0, live))
    for number in (0, 1, 2) * 2:
        story.partitions.commit(number, roll_calls=False)
    return story.cut(loads(live, 6))


def leaving():
    """New settings have dropped `feeder-5`, which has had no record since."""
    story = Story(NAMED).learn(0)
    story.saved["settings"] = {"totals": NAMED | {"north": NAMED["north"] | {"meters": list(NAMES[:4])}}}
    story.partitions.settings = Partitions(3, **story.saved["settings"]).settings
    story.partitions.restart()
    story.partitions.run()
    story.mark()
    return story.cut(loads(0, 12))


def just_moved():
    story = Story().learn(-5)
    story.mark()
    story.live([*loads(-5, -3), listing("feeder-5", part_of=[]), *loads(-3, 0)])
    return story.cut(loads(0, 12))


def moved_days_ago():
    story = Story().learn(-50)
    story.live([listing("feeder-5", part_of=[]), listing("solar-1", part_of=[]), *loads(-50, -2)])
    story.mark()
    story.live(loads(-2, 0))
    return story.cut(loads(0, 5 * 24))


def moved_in_energy():
    """In half hours, and in another time zone."""

    def halves(first, end):
        times = range(NOW + first * HOUR, NOW + end * HOUR, HOUR // 2)
        return [reading(at, value(meter, at) / 2, meter) for at in times for meter in METERS]

    story = Story(measures="energy", timezone="Europe/Berlin")
    story.live([*halves(-9 * 24, -30), listing("feeder-5", part_of=[]), listing("solar-1", part_of=[])])
    story.live(halves(-30, -2))
    story.mark()
    story.live(halves(-2, 0))
    return story.cut(halves(0, 40))


def moving():
    """`feeder-5` has left with its last interval still open, and `plant-6` has come in its place."""
    story = Story().learn(-2)
    story.mark()
    story.live(loads(-2, 0) + loads(0, 1, without=["feeder-2"]))
    story.live([listing("feeder-5", part_of=[]), listing("plant-6", part_of=["north"])])
    return story.cut(loads(0, 1, ["feeder-2"]) + loads(1, 12))


def newcomer(past):
    """`feeder-9` came three hours ago with nothing, or has just come with its history."""
    story, all_eight = Story().learn(-5), (*METERS, "feeder-9")
    story.mark()
    story.live(loads(-5, -3) + loads(-3, 0, METERS if past else all_eight))
    story.partitions.write(history(["feeder-9"])[-200:] if past else [])
    story.partitions.run()
    return story.cut(loads(0, 30, ("feeder-9", *METERS)))


def listed():
    """`spare-7` is listed and has never reported. `spare-8` has, and is listed at the last moment."""
    story, meters = Story(), (*METERS, "spare-8")
    story.live([listing("spare-7", part_of=["north"]), *loads(-60, -3, meters)])
    story.mark()
    story.live([*loads(-3, 0, meters), listing("spare-8", part_of=["north"])])
    return story.cut(loads(0, 12, meters), True)


STORIES = {
    "open interval": open_interval,
    "late readings": late_readings,
    "held history": held_history,
    "history and a live hour": functools.partial(held_history, live=1),
    "history of named members": functools.partial(held_history, NAMED),
    "leaving": leaving,
    "just moved": just_moved,
    "moved days ago": moved_days_ago,
    "moved in energy": moved_in_energy,
    "moving": moving,
    "young meter": functools.partial(newcomer, False),
    "meter with a past": functools.partial(newcomer, True),
    "listed": listed,
}


@functools.cache
def stories():
    return json.loads(lzma.decompress(FIXTURE.read_bytes()))


def snapshots(story, when="last"):
    return [{name: base64.b16decode(text) for name, text in each.items()} for each in story[when]]


if __name__ == "__main__":
    text = json.dumps({name: tell() for name, tell in STORIES.items()})
    Path(sys.argv[1]).write_bytes(lzma.compress(text.encode(), preset=9))
