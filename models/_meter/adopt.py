"""Carries what a meter has learned from one specification to another."""

import functools
import itertools
import math

import numpy as np

from metercast.models._calendar import date_of, day_of_year, shared_calendar
from metercast.models._kernels.calendar import WEEKS_DAYS, YEAR_DAYS
from metercast.models._kernels.ensemble import blend
from metercast.models._kernels.inputs import external
from metercast.models._kernels.methods.hwt import CYCLE_DAYS
from metercast.models._kernels.rows import prior_weights
from metercast.models._kernels.runtime.stored import ANCHOR, RING, SLOT
from metercast.models._meter.spec import ModelSpec
from metercast.models._meter.stored import AXES, Array, Arrays, Axes, Learned


def carry_over(saved: Learned, fresh: Learned, scale: float) -> None:
    """Fill `fresh` from `saved`. An array, member or input with no counterpart keeps its prior."""
    old, new, arrays = saved.spec, fresh.spec, saved.arrays
    for setting in ("timezone", "profile"):
        if (before := getattr(old, setting)) != (after := getattr(new, setting)):
            raise ValueError(f"it was learned with the {setting} {before!r}, not {after!r}")
    if old.methods != new.methods:
        arrays = _realign_year(_fold_dropped_cycles(arrays, old, fresh.arrays), old, new)
    if old.quantiles != new.quantiles:
        arrays = {name: array for name, array in arrays.items() if name != "band.deviation"}
    if not np.any(arrays.get("learned", 1)):  # its weights are only an earlier release's prior
        arrays = {name: array for name, array in arrays.items() if name != "blend.weights"}
    if old.interval < new.interval and "network.history" in arrays:
        arrays = _without_oldest_loads(arrays, old.interval, new.interval)
    for name, target in fresh.arrays.items():
        if name in arrays and arrays[name].size and target.size:
            _copy(arrays[name], saved, target, fresh, AXES[name])
    state = fresh.arrays
    for name, axis, prior in (
        ("blend", "member", prior_weights(new.profile)),
        ("externals.blend", "external_version", external.prior_weights(len(new.external_members))),
    ):
        if f"{name}.weights" in arrays and fresh.labels.get(axis, saved.labels[axis]) != saved.labels[axis]:
            known = [member in saved.labels[axis] for member in fresh.labels[axis]]
            blend.admit(state[f"{name}.weights"], state[f"{name}.covariance"], known, prior)
    if "network.history" not in arrays and state["learned"][0]:
        _start_network(state, new, bool(np.any(arrays.get("change.began", 0))))
    for name in ("guard.gain", "guard.former_gain", "guard.earlier_gain"):
        state[name] *= scale
    if old.interval != new.interval:
        for name in ("guard.day_sum", "guard.highest_day"):
            state[name] *= old.interval / new.interval
        state["learned"][0] = -(-state["learned"][0] * old.interval // new.interval)


def _without_oldest_loads(saved: Arrays, interval: int, longer: int) -> Arrays:
    """In the network's ring they follow the newest, and must not be averaged with it."""
    history, clock = saved["network.history"].copy(), int(saved["network.clock"][0])
    history[
        np.arange(clock + interval, clock - clock % longer + longer, interval) // interval % len(history)
    ] = np.nan
    return saved | {"network.history": history}


def _start_network(state: Arrays, spec: ModelSpec, is_changing: bool) -> None:
    """Give it the loads that the meter has kept. In a change, it leads at once."""
    latest, history = spec.calendar.slot(int(state["origin"][0]), spec.interval), state["network.history"]
    back, kept, days = (
        np.arange(len(history)),
        state["stack.daily.history.load"],
        state["stack.daily.history.day"],
    )
    places = latest.day * spec.slots + latest.of_day - back
    if kept.size:
        known = days[places // spec.slots % len(days)] == places // spec.slots
        history[places % len(history)] = np.where(known, kept[places % len(kept)], np.nan)
    week = back[: 7 * spec.slots]
    # Surprises that have ended would come back.
    has_passed = np.abs(state["doubt.weeks"][latest.of_week - week]) == 1
    week = week[~has_passed | (week * spec.interval < state["doubt.span.seconds"][0]) | is_changing]
    history[places[week] % len(history)] = state["last_week"][latest.of_week - week]
    state["network.clock"][0] = places[0] * spec.interval
    state["network.joined"][0] = 0 if is_changing else state["network.clock"][0]


def _copy(source: Array, saved: Learned, target: Array, fresh: Learned, axes: Axes) -> None:
    old, new, first = saved.spec, fresh.spec, axes[0] if axes else None
    if first == RING and old.interval != new.interval:
        return  # waiting forecasts can be scored only at the same interval
    if first == SLOT and old.slots != new.slots:
        source = _resample(source, old.slots, new.slots)
    if first == ANCHOR and (
        old.interval != new.interval or (old.reach != new.reach and old.leads != new.leads)
    ):
        seconds = np.array(old.leads[: len(source)]) * old.interval
        source = source[np.abs(np.subtract.outer(np.array(new.leads) * new.interval, seconds)).argmin(axis=1)]
    relabelled = {
        number: _matches(tuple(before), tuple(fresh.labels[axis]))
        for number, axis in enumerate(axes)
        if axis and axis in fresh.labels and (before := saved.labels.get(axis, ())) != fresh.labels[axis]
    }
    if source.shape != target.shape:  # a window or the horizon may have changed length
        lengths = enumerate(map(min, source.shape, target.shape))
        shared = tuple(slice(None if number in relabelled else length) for number, length in lengths)
        source, target = source[shared], target[shared]
    for runs in itertools.product(*relabelled.values()):
        taken, placed = [slice(None)] * source.ndim, [slice(None)] * source.ndim
        for number, run in zip(relabelled, runs, strict=True):
            taken[number], placed[number] = run
        target[tuple(placed)] = source[tuple(taken)]


@functools.lru_cache(maxsize=256)
def _matches(before: tuple[str, ...], after: tuple[str, ...]) -> list[tuple[slice, slice]]:
    """Each run of labels that both have, with its place in each. Slices copy far sooner than indexes."""
    pairs = [(before.index(label), place) for place, label in enumerate(after) if label in before]
    steps = itertools.groupby(enumerate(pairs), lambda each: (each[1][0] - each[0], each[1][1] - each[0]))
    runs = [[pair for _, pair in run] for _, run in steps]
    return [(slice(run[0][0], run[-1][0] + 1), slice(run[0][1], run[-1][1] + 1)) for run in runs]


def _resample(table: Array, old_slots: int, new_slots: int) -> Array:
    """Repeat cells for a shorter interval; for a longer one, average those that are known."""
    finest = math.lcm(old_slots, new_slots)
    groups = table.repeat(finest // old_slots, axis=0).reshape(-1, finest // new_slots, *table.shape[1:])
    if table.dtype.kind != "f":
        return np.asarray(groups.max(axis=1))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(groups, axis=1) / (~np.isnan(groups)).sum(axis=1))


def _fold_dropped_cycles(saved: Arrays, old: ModelSpec, fresh: Arrays) -> Arrays:
    """The cycles of HWT share the daily shape among them, so one that is dropped hands its part on."""
    saved = dict(saved)
    kept = [cycle for cycle in CYCLE_DAYS if fresh[f"hwt.{cycle}"].size]
    for cycle in CYCLE_DAYS:
        table = saved.get(f"hwt.{cycle}", np.zeros(0))
        if cycle in kept or not table.size:
            continue
        shape = table.reshape(-1, old.slots).mean(axis=0)
        heir = f"hwt.{kept[0]}" if kept else "hwt.level"
        part = np.tile(shape, CYCLE_DAYS[kept[0]]) if kept else shape.mean()
        saved[heir] = saved[heir] + part if heir in saved else part
    return saved


def _realign_year(saved: Arrays, old: ModelSpec, new: ModelSpec) -> Arrays:
    """Move the EWMA's year between dates and whole weeks, by the days of the year just gone."""
    if {old.methods.ewma.cycle, new.methods.ewma.cycle} != {"year", "52_weeks"} or old.profile != "full":
        return saved
    today = shared_calendar(old.timezone).slot(int(saved["origin"][0]), old.interval).day
    days = range(today - YEAR_DAYS - 1, today)
    rows = {
        "52_weeks": [day % WEEKS_DAYS for day in days],
        "year": [day_of_year(date_of(day)) for day in days],
    }
    source_of = dict(zip(rows[new.methods.ewma.cycle], rows[old.methods.ewma.cycle], strict=True))
    order = [source_of[row] for row in sorted(source_of)]
    tables = (f"same_period.year.{name}" for name in ("ewma.mean", "ewma.seen", "last"))
    return saved | {n: saved[n].reshape(-1, old.slots)[order].ravel() for n in tables if n in saved}
