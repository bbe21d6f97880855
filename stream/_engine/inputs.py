"""A meter's inputs and external members: its own values, over those of its station."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from metercast.models._facade.compiled import ModelSpec, resampling
from metercast.stream._common.records import LATEST, MeterInput, Reading, Refusal, Series
from metercast.stream._common.saved import under, within
from metercast.stream._common.times import DAY, LONGEST_DAY, instants, iso, local_start, samples_due
from metercast.stream._engine.briefs import Brief, across_stations
from metercast.stream._engine.group import MeterGroup
from metercast.stream._engine.intake.resampling import Resampler
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.stations import Window
from metercast.stream._engine.stations.station import InputTracks
from metercast.stream._engine.stations.track import (
    EMPTY,
    between,
    dump_tracks,
    end_of,
    load_tracks,
    overlay,
    replaced,
)
from metercast.stream._engine.timeline.grid import LATE_WINDOW, IntervalGrid, in_zone
from metercast.stream._settings.meter import input_names, values_are

MOST_VALUES = 100_000  # of all its names together. Each is stored in every snapshot


class Inputs:
    """Only a meter whose settings declare a name has one."""

    __slots__ = "_early", "_group", "_is_amount", "_oldest", "_own", "_samples"

    def __init__(self, group: MeterGroup) -> None:
        settings, self._group = group.settings, group
        amounts = settings.external_members if values_are(settings) == "energy" else ()
        self._is_amount = {name: name in amounts for name in input_names(settings)}
        self._own = InputTracks(most_cached=1)
        self._oldest = LATEST  # where the first of its own values ends
        # Values stamped as readings before the meter's interval was known, by name, time and `normalised`.
        self._early: dict[str, dict[tuple[int, bool], float]] = {}
        # With `resample`, the values stamped as samples, by name, their interval's start and their time.
        self._samples: dict[str, dict[int, dict[int, float]]] = {name: {} for name in self._is_amount}

    def take(
        self, given: MeterInput, grid: IntervalGrid | None, resampler: Resampler | None, now: int
    ) -> None:
        """`now` is the start of the meter's newest reading, or 0."""
        _, name, start, interval, values, local, normalised = given
        zone = self._group.settings.timezone
        if interval:
            start = instants(start, zone)[0] if local else start
            if start + interval * len(values) <= now - LATE_WINDOW:
                raise Refusal("bad_input", f"it ends 7 days or more behind the newest reading, {iso(now)}")
            self._lay(name, start, interval, values)
            self._forget_samples(name, start, start + interval * len(values))
            return
        if local:
            stamp = Reading("", start, math.nan, normalised=normalised, local=True)
            try:
                start = (resampler.in_zone(stamp) if resampler else in_zone(stamp, zone, grid)).time
            except Refusal as refusal:
                raise Refusal("bad_input", f"{name}: {refusal.detail}") from None
        if resampler:
            kept_from = max(now - LONGEST_DAY, min(resampler.oldest, now))  # as the loads' samples are
            self._take_sample(name, resampler.place(start, normalised), values[0], kept_from)
        elif grid:
            self._lay(name, self._start_on(grid, start, normalised), grid.interval, values)
        else:
            self._check_room(1)
            self._early.setdefault(name, {})[start, normalised] = values[0]

    def place_early(self, grid: IntervalGrid) -> None:
        """The meter's interval has become known."""
        early, self._early = self._early, {}
        for name, values in early.items():
            for stamp, value in values.items():
                self._lay(name, self._start_on(grid, *stamp), grid.interval, [value], has_room=True)

    def age(self, now: int) -> None:
        """Drop what no late reading can need, a day at a time."""
        if self._oldest <= (past := now - now % DAY - LATE_WINDOW):
            for name, track in list(self._own.tracks.items()):
                self._own.set_track(name, track[track["time"] + track["seconds"] > past])
                self._forget_samples(name, 0, past)
            self._find_oldest()

    def known(
        self, station: str | None, later: Sequence[Brief], start: int, spec: ModelSpec
    ) -> Mapping[str, Window]:
        """By name, what is known now of the interval at `start` and those within the models' reach."""
        found = {}
        for name in self._is_amount:
            if (window := self._window(name, station, later, start, spec)) is not None:
                found[name] = window
        return found

    def dump(self) -> Arrays:
        arrays = under("own.", dump_tracks(dict(sorted(self._own.tracks.items()))))
        for name, values in sorted(self._early.items()):
            arrays[f"early.{name}"] = np.array([(*stamp, value) for stamp, value in values.items()])
        for name, intervals in sorted(self._samples.items()):
            if rows := sorted(row for samples in intervals.values() for row in samples.items()):
                arrays[f"samples.{name}"] = np.array(rows, np.float64)
        return arrays

    def load(self, arrays: Arrays) -> None:
        """Names that are no longer declared are let go."""
        tracks = load_tracks(within("own.", arrays))
        for name in self._is_amount:
            self._own.set_track(name, tracks.get(name, EMPTY))
            if (rows := arrays.get(f"early.{name}")) is not None:
                self._early[name] = {(int(time), bool(flag)): value for time, flag, value in rows.tolist()}
            if self._group.settings.resample and (rows := arrays.get(f"samples.{name}")) is not None:
                for time, value in rows.tolist():
                    self._samples[name].setdefault(self._interval_at(int(time))[0], {})[int(time)] = value
        self._find_oldest()

    def _window(
        self, name: str, station: str | None, later: Sequence[Brief], start: int, spec: ModelSpec
    ) -> Window | None:
        span = name, self._is_amount[name], start, spec.interval, spec.reach
        own, stations = self._own.window(*span), self._group.stations
        shared = across_stations(stations, station, later, start, spec, lambda at: at.inputs.window(*span))
        if own is None or shared is None:
            return shared if own is None else own
        return np.where(np.isnan(own), shared, own)

    def _start_on(self, grid: IntervalGrid, stamp: int, normalised: bool) -> int:
        """Of the interval that a reading with that stamp belongs to."""
        time = grid.stamp_of(Reading("", stamp, math.nan))
        time -= grid.end_stamps and not normalised
        return time - (time - grid.origin) % grid.interval

    def _interval_at(self, time: int) -> tuple[int, int]:
        """The start and the length of a resampled interval."""
        settings = self._group.settings
        assert settings.interval
        interval = int(settings.interval.total_seconds())
        return local_start(time, interval, settings.timezone), interval

    def _take_sample(self, name: str, time: int, value: float, kept_from: int) -> None:
        """Its interval gets the mean of its samples, or their sum if they are amounts."""
        start, interval = self._interval_at(time)
        old, past = self._samples[name].get(start, {}), kept_from - interval
        if not old and start < past and len(between(self._own.tracks.get(name, EMPTY), start, start + 1)):
            raise Refusal("bad_input", f"{name}: its interval's other samples are no longer kept")
        if time not in old:
            self._check_room(1 if old else 2)  # the first brings the interval's value too
        if not old:
            self._forget_samples(name, 0, past)
        samples = self._samples[name][start] = old | {time: value}
        count = samples_due(sorted(samples), interval) if self._is_amount[name] else 1
        self._lay(name, start, interval, [math.fsum(samples.values()) / len(samples) * count], has_room=True)

    def _forget_samples(self, name: str, start: int, end: int) -> None:
        self._samples[name] = {at: each for at, each in self._samples[name].items() if not start <= at < end}

    def _lay(self, name: str, start: int, interval: int, values: Series, has_room: bool = False) -> None:
        old = self._own.tracks.get(name, EMPTY)
        new = replaced(old, *overlay(old, start, interval, values, resampling.HELD))
        if len(new) > len(old) and not has_room:
            self._check_room(len(new) - len(old))
        self._own.set_track(name, new)
        self._find_oldest()

    def _check_room(self, more: int) -> None:
        held = sum(map(len, self._own.tracks.values())) + sum(map(len, self._early.values()))
        held += sum(sum(map(len, intervals.values())) for intervals in self._samples.values())
        if held + more > MOST_VALUES:
            raise Refusal(
                "bad_input", f"a meter holds up to {MOST_VALUES:,} values; send these nearer the time"
            )

    def _find_oldest(self) -> None:
        self._oldest = min(map(end_of, self._own.tracks.values()), default=LATEST)
