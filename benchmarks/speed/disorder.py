"""What lost and late readings cost, against a feed in order. The feeds take turns, to share any noise."""

import gc
import random
import time
import tracemalloc
from collections.abc import Callable

import fleet
from fleet import COMPACT, FULL, Case, Record, engine_of, play

from metercast.stream._engine.journal import working_copies

METERS = 20
DAYS = 5
LOSSY_AFTER = 3  # days, by which a meter that loses readings is known for it

Feed = Callable[[int, list[list[Record]]], list[list[Record]]]  # a day's number, and its rounds of records

_chance = random.Random(1)

# Each feed, and the days on which it is measured
FEEDS: dict[str, tuple[Feed, range]] = {
    "in order": (lambda day, rounds: rounds, range(DAYS)),
    "the day after a gap": (lambda day, rounds: rounds[1:] if day == 0 else rounds, range(1)),
    "5 % lost, from the fourth day": (
        lambda day, rounds: [[record for record in some if _chance.random() > 0.05] for some in rounds],
        range(LOSSY_AFTER, DAYS),
    ),
    "each day newest first": (lambda day, rounds: rounds[::-1], range(DAYS)),
    "each day shuffled": (lambda day, rounds: _chance.sample(rounds, len(rounds)), range(DAYS)),
}


def disorder() -> None:
    room = working_copies.most_bytes
    for case in (FULL, COMPACT):
        cached, working_copies.most_bytes = _costs(case), 0
        uncached, sizes = _costs(case), {name: _size(case, *FEEDS[name]) for name in FEEDS}
        working_copies.most_bytes = room
        for name in FEEDS:
            cpu = f"CPU {cached[name]:4.1f}×, {uncached[name]:4.1f}× with no working copy"
            print(f"  {case!s:18}{name:31} {cpu}; memory {sizes[name] / sizes['in order']:.2f}×", flush=True)


def _day(case: Case, feed: Feed, day: int) -> list[Record]:
    slots = fleet.DAY // case.interval
    rounds = [
        list(fleet.records(METERS, range(n, n + 1), case)) for n in range(day * slots, (day + 1) * slots)
    ]
    return [record for some in feed(day, rounds) for record in some]


def _costs(case: Case) -> dict[str, float]:
    """CPU a reading, as a multiple of that in order."""
    engines = {name: engine_of(case, METERS) for name in FEEDS}
    costs = dict.fromkeys(FEEDS, 0.0)
    for day in range(DAYS):
        for name, (feed, days) in FEEDS.items():
            records = _day(case, feed, day) if day < days.stop else []
            began = time.process_time()
            play(engines[name], records)
            if day in days:
                costs[name] += (time.process_time() - began) / len(records) / len(days)
    return {name: cost / costs["in order"] for name, cost in costs.items()}


def _size(case: Case, feed: Feed, days: range) -> int:
    """The meters' bytes just before the last day ends, without working copies."""
    *earlier, last = (_day(case, feed, day) for day in range(days.stop))
    tracemalloc.start()
    engine = engine_of(case, METERS)
    play(engine, [record for day in earlier for record in day] + last[:-METERS], quiet=True)
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size
