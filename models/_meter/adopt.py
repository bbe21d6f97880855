"""Carries what a meter has learned from one specification to another."""

import math
from fnmatch import fnmatchcase
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._calendar import date_of, day_of_year, shared_calendar
from metercast.models._kernels.calendar import WEEKS_DAYS, YEAR_DAYS
from metercast.models._kernels.hwt import CYCLE_DAYS
from metercast.models._meter.spec import ModelSpec

Array = NDArray[Any]
Arrays = dict[str, Array]


class Rule(NamedTuple):
    axis: Literal["slot", "lead", "ring"] | None  # what the first axis runs over
    power: int  # of the load's unit


# The first pattern that matches an array's name applies.
_RULES = {
    "origin": Rule(None, 0),
    "learned": Rule(None, 0),
    "negative": Rule(None, 0),
    "latest": Rule(None, 1),
    "hwt.level": Rule(None, 1),
    "hwt.trend": Rule(None, 1),
    "hwt.error": Rule(None, 1),
    "*.seen": Rule("slot", 0),
    "*.ratio.factor": Rule("slot", 0),
    "recent.days": Rule("slot", 0),
    "mv.covariance": Rule("lead", 2),
    "mv.weights": Rule("lead", 0),
    "spread": Rule("lead", 1),
    "pending": Rule("ring", 1),
    "*": Rule("slot", 1),
}


def carry_over(saved: Arrays, old: ModelSpec, fresh: Arrays, new: ModelSpec, scale: float) -> None:
    """Fill `fresh` from `saved`. An array with no counterpart keeps its initial values."""
    for setting in ("timezone", "profile"):
        if (before := getattr(old, setting)) != (after := getattr(new, setting)):
            raise ValueError(f"it was learned with the {setting} {before!r}, not {after!r}")
    if old.methods != new.methods:
        saved = _realign_year(_fold_dropped_cycles(saved, old, fresh), old, new)
    for name, target in fresh.items():
        if name in saved and saved[name].size and target.size:
            rule = next(rule for pattern, rule in _RULES.items() if fnmatchcase(name, pattern))
            source = saved[name] * scale**rule.power if rule.power and scale != 1 else saved[name]
            _copy(source, old, target, new, rule)
    if old.interval != new.interval:
        fresh["learned"][0] = -(-fresh["learned"][0] * old.interval // new.interval)


def _copy(source: Array, old: ModelSpec, target: Array, new: ModelSpec, rule: Rule) -> None:
    if rule.axis == "ring":
        _copy_rings(source, old, target, new)
        return
    if rule.axis == "slot" and old.slots != new.slots:
        source = _resample(source, old.slots, new.slots)
    if rule.axis == "lead":
        distance = np.subtract.outer(np.array(new.leads) * new.interval, np.array(old.leads) * old.interval)
        source = source[np.abs(distance).argmin(axis=1)]
    overlap = tuple(map(slice, map(min, source.shape, target.shape)))  # a window may have changed length
    target[overlap] = source[overlap]


def _copy_rings(source: Array, old: ModelSpec, target: Array, new: ModelSpec) -> None:
    """Waiting forecasts can be scored only at the same interval. One list of leads begins the other."""
    if old.interval == new.interval and source.shape[1] == target.shape[1]:
        shared = min(len(source), len(target))
        target[:shared] = source[:shared]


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
        saved[heir] = saved[heir] + part if saved[heir].size else part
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
    return saved | {n: saved[n].reshape(-1, old.slots)[order].ravel() for n in tables if saved[n].size}
