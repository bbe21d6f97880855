"""The weather as a regression sees it: each channel's terms, less yesterday's and less the usual.

feature = Π max(±(signal − knot), 0)        usual ← usual + rate·(feature − usual), for each time of day

A feature is NaN where a channel that it needs is unknown, and its inputs are then 0.
"""

import itertools
import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY
from metercast.models._kernels.observation import HALF_HOURS, Observation
from metercast.models._kernels.runtime.arrays import Floats, Integers, unknown
from metercast.models._kernels.runtime.cache_lines import request
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.lanes import Lanes, choose, is_known, or_zero, picker, put
from metercast.models._kernels.runtime.stored import SLOT, Input, Stored
from metercast.models._kernels.weather.channels import CHANNELS, IRRADIANCE, Channel, Hinge, Term
from metercast.models._kernels.weather.conditions import NOW, SIGNALS, SPANS, Conditions

_USUAL_RATE = 0.15  # a day
_CLEAR_SKY_KEPT = 0.985  # a day: the autumn sun weakens about so fast
_DIM = 50.0  # W/m²: under a sky whose best is this dark, clearness means little
_BRIGHTENING, _CLEAR_SKY, _CLEARNESS = map(SIGNALS.index, ("brightening", "clear_sky", "clearness"))


def _label(term: Term) -> str:
    return "*".join(f"{signal}{side}{knot:g}" for signal, side, knot in term.hinges)


def inputs_of(channel: Channel) -> tuple[Input, ...]:
    """What `describe` gives for a channel."""
    pairs = itertools.product(("yesterday", "usual"), channel.terms)
    return tuple(Input(f"{_label(term)}-{reference}", term.spread**2) for reference, term in pairs)


_TERMS = [term for channel in CHANNELS for term in channel.terms]
LABELS = tuple(map(_label, _TERMS))
FIRST = np.cumsum([0, *(len(channel.terms) for channel in CHANNELS)])  # each channel's first feature
_NO_HINGE = Hinge(SIGNALS[0], "-", 0)  # what stands in for a missing second one does not count
_FIRSTS = [term.hinges[0] for term in _TERMS]
_SECONDS = [(*term.hinges, _NO_HINGE)[1] for term in _TERMS]
_HAS_SECOND = np.array([[len(term.hinges) - 1 for term in _TERMS]], np.float32)
take_all = picker(range(len(_TERMS)))


def _shapes(hinges: list[Hinge]) -> Floats:
    """[knot, sign or floor, feature]"""
    signs = [-1 if hinge.side == "<" else 1 for hinge in hinges]
    floors = [-math.inf if hinge.side == "-" else 0 for hinge in hinges]
    return np.array([[hinge.knot for hinge in hinges], signs, floors], np.float32)


_FIRST_SHAPES, _SECOND_SHAPES = _shapes(_FIRSTS), _shapes(_SECONDS)
_first_signals, _second_signals = (
    picker(SIGNALS.index(hinge.signal) for hinge in hinges) for hinges in (_FIRSTS, _SECONDS)
)


class UsualWeather(NamedTuple):
    seen: Annotated[Integers, Stored("felt", SLOT)]  # when `yesterday` was, or 0
    yesterday: Annotated[Floats, Stored("yesterday", SLOT, "weather_feature")]
    usual: Annotated[Floats, Stored("usual", SLOT, "weather_feature")]
    clear_sky: Annotated[Floats, Stored("clear_sky", SLOT)]  # the highest irradiance of late


def new(slots: int) -> UsualWeather:
    table = unknown((slots, len(LABELS)), np.float32)
    return UsualWeather(np.zeros(slots, np.int64), table, table, np.zeros(slots, np.float32))


@kernel
def compute(
    state: UsualWeather, weather: Conditions, now: Observation, ahead: Integers, table: Floats
) -> None:
    """Fill table[lead, feature]. `ahead` is the slot of each lead from 1 on."""
    _describe_sky(state, weather, now, ahead)
    for lead in range(weather.leads[0]):
        if 0 < lead <= now.slots:  # a fleet's have left the cache, and arrive meanwhile
            request(state.yesterday[ahead[lead - 1]])
            request(state.usual[ahead[lead - 1]])
        first = _hinge(_first_signals(weather.signals, lead, 0), _FIRST_SHAPES)
        second = _hinge(_second_signals(weather.signals, lead, 0), _SECOND_SHAPES)
        put(table, lead, 0, choose(take_all(_HAS_SECOND, 0, 0), first * second, first))


@inlined
def _hinge(signals: Lanes, shapes: Floats) -> Lanes:
    distance, floor = take_all(shapes, 1, 0) * (signals - take_all(shapes, 0, 0)), take_all(shapes, 2, 0)
    return choose(floor - distance, floor, distance)


@kernel
def _describe_sky(state: UsualWeather, weather: Conditions, now: Observation, ahead: Integers) -> None:
    """brightening = the next half-hour's rise in irradiance; clearness = irradiance / clear sky."""
    signals, leads = weather.signals, weather.leads[0]
    sun = signals[:, SPANS * IRRADIANCE + NOW]
    for lead in range(leads):
        best = state.clear_sky[ahead[lead - 1] if lead else now.slot]
        clear_sky = best if best > sun[lead] else sun[lead]
        following = sun[lead + 1] if lead + 1 < leads else math.nan
        signals[lead, _BRIGHTENING] = (following - sun[lead]) * (now.slots / HALF_HOURS)
        signals[lead, _CLEAR_SKY] = clear_sky
        signals[lead, _CLEARNESS] = sun[lead] / (clear_sky + _DIM)


@kernel
def has_yesterday(state: UsualWeather, slot: int, time: int) -> bool:
    """Whether any weather was known at this slot on the day before `time`."""
    return bool(state.seen[slot] != 0 and time - state.seen[slot] < 1.5 * DAY)


@kernel
def remember(state: UsualWeather, weather: Conditions, slot: int, time: int, table: Floats) -> None:
    """Take in the present features, faster after days without weather."""
    days = max((time - state.seen[slot]) / DAY, 1.0) if state.seen[slot] else math.inf
    rate = min(_USUAL_RATE * days, 1.0)
    state.seen[slot] = time
    yesterday, usual = state.yesterday[slot], state.usual[slot]
    for feature in range(len(usual)):
        value = table[0, feature]
        # The usual outlives one day without its channel. After more, it may belong to another season.
        if math.isnan(usual[feature]) or (math.isnan(value) and math.isnan(yesterday[feature])):
            usual[feature] = value
        elif not math.isnan(value):
            usual[feature] += rate * (value - usual[feature])
        yesterday[feature] = value
    sun, faded = weather.signals[0, SPANS * IRRADIANCE + NOW], state.clear_sky[slot] * _CLEAR_SKY_KEPT**days
    state.clear_sky[slot] = sun if sun > faded else faded


@inlined
def describe(values: Lanes, yesterday: Lanes, usual: Lanes, size: Lanes) -> tuple[Lanes, Lanes]:
    """size·(the features − yesterday's), and size·(the features − the usual)."""
    change, unusual = size * (values - yesterday), size * (values - usual)
    return choose(is_known(change + unusual), change, or_zero(unusual)), or_zero(unusual)
