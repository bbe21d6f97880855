"""The figures that need no broker."""

import gc
import statistics
import time
import tracemalloc

import fleet
from fleet import COMPACT, DAY, FULL, WEATHER, engine_of, play

from metercast.stream._settings import Settings
from metercast.stream._worker.state.pages import WrittenPages
from metercast.stream._worker.state.records import METER_PREFIX

METERS = 1000
CASES = [FULL, WEATHER, COMPACT, *(case._replace(interval=900) for case in (FULL, WEATHER, COMPACT))]


def models() -> None:
    """Learn a reading and forecast a day with bands. The meters take turns, so each is cold in the cache."""
    for case in CASES:
        learners = [meter.learner for meter in engine_of(case, METERS).meters.values()]
        step, times = learners[0].plan.model.step, range(fleet.NOW, fleet.NOW + DAY, case.interval)
        began = time.process_time()
        for now in times:
            value = fleet.load(now, case.weather)
            weather = tuple(fleet.weather_at(now).values()) if case.weather else ()
            for learner in learners:
                step(learner.state, now, value, weather, True)
        cost = (time.process_time() - began) / len(times) / METERS
        print(f"  {case!s:28}{cost * 1e6:6.1f} µs a reading", flush=True)


def memory() -> None:
    """All that a worker allocates for each further meter, after a day of readings and a snapshot."""
    for case in CASES:
        engine, snapshots = engine_of(case, 1), list(fleet.snapshots(case, 101))
        records, pages = list(fleet.records(101, range(DAY // case.interval + 2), case)), WrittenPages(b"")
        # So that what the meters share is not counted
        play(engine, [record for record in records if record[0].decode() in engine.meters], 0)
        pages.records("", engine.snapshot(fleet.names(1)[0]))
        tracemalloc.start()
        for snapshot in snapshots[1:]:
            meter = engine.restore(snapshot)
            pages.records(meter, engine.snapshot(meter))
        play(engine, records[:-1], 0)
        play(engine, records[-1:], len(records) - 1)  # the engine holds its last batch's messages
        gc.collect()
        size = tracemalloc.get_traced_memory()[0] / 100
        tracemalloc.stop()
        print(f"  {case!s:28}{size:9,.0f} bytes", flush=True)


def state() -> None:
    """Keys and values that a three-year-old meter writes at the default interval, over four weeks."""
    days, seconds = 28, int(Settings().snapshot_interval.total_seconds())
    for case in (each._replace(days=fleet.THREE_YEARS) for each in CASES):
        engine, pages, [meter] = engine_of(case, 1), WrittenPages(METER_PREFIX), fleet.names(1)
        pages.records(meter, engine.snapshot(meter))
        rounds, written, cpu = seconds // case.interval, 0, 0.0
        for first in range(0, days * DAY // case.interval, rounds):
            play(engine, list(fleet.records(1, range(first, first + rounds), case)))
            began = time.process_time()
            records = pages.records(meter, snapshot := engine.snapshot(meter))
            cpu += time.process_time() - began
            written += sum(len(key) + len(value or b"") for key, value in records)
        print(f"  {case!s:28}{written / days:10,.0f} bytes a day; {len(snapshot):9,} stored;", end=" ")
        print(f"{cpu / (days * DAY / seconds) * 1e6:,.0f} µs a snapshot", flush=True)


def growth() -> None:
    """The whole engine, bytes in to bytes out. The cases take turns, so that they share any noise."""
    for case in (FULL, COMPACT):
        fleets = [(case, METERS), (case, 10 * METERS), (case._replace(days=10 * case.days), METERS)]
        engines = [engine_of(*each) for each in fleets]
        costs: list[list[float]] = [[] for _ in fleets]
        for number in range(48):
            for engine, seconds in zip(engines, costs, strict=True):
                records = list(fleet.records(len(engine.meters), range(number, number + 1)))
                began = time.process_time()
                play(engine, records, number * len(records))
                seconds.append((time.process_time() - began) / len(records))
        base, wide, old = map(statistics.fmean, costs)
        print(f"  {case.profile:8}{base * 1e6:6.1f} µs a reading", end="; ")
        print(f"{wide / base:.2f}× at ten times the meters, {old / base:.2f}× at ten times the history")
