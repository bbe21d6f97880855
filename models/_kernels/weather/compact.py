"""The compact profile's correction, from temperature and sun: two regressions of eight weights each.

    load − habit ≈ effect = w·(cold, heat and sun, less the usual: now, and smoothed over hours and a day)
    correction(lead) = trust·v·(the effect then, and what the forecast has already followed of past effects)

Nothing waits for its reading: the second regression finds its inputs again in the last day's effects.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY
from metercast.models._kernels.ensemble import habit, least_squares
from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.observation import HALF_HOURS, Observation, usable
from metercast.models._kernels.runtime.arrays import Floats, Integers, unknown
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import SLOT, Input, Stored, declared_inputs, prior_weights
from metercast.models._kernels.runtime.vectors import dot, fill
from metercast.models._kernels.weather import conditions
from metercast.models._kernels.weather.channels import IRRADIANCE, TEMPERATURE
from metercast.models._kernels.weather.conditions import NOW, SPANS, Conditions

_HEATING_BELOW, _COOLING_ABOVE = 16.0, 21.0  # °C
_COLD, _HEAT, _SUN, _TERMS = range(4)
_HOURS = 24  # the usual weather is kept for each
_USUAL_DAYS = 20  # as long as the habit's memory, so that both have seen the same weather
_EFFECT_REDUNDANCY, _LEAD_REDUNDANCY = 40.0, 12.0  # see `least_squares.Prior`
_DEGREE, _SUNSHINE = 1e-3, 2e-6  # prior variances, in shares of the load for each °C and W/m², squared
# For each half-hour: how the errors of `hwt` and of `habit` fade, and how their levels follow the load.
_SLOW_FADE, _FAST_FADE = 0.93, 0.7
_DAY_RATE, _WEEK_RATE = 0.03, 0.005


class CompactEffectInputs(NamedTuple):
    cold: Annotated[float, Input("cold", _DEGREE)]
    cold_hours: Annotated[float, Input("cold_hours", _DEGREE)]
    cold_day: Annotated[float, Input("cold_day", _DEGREE)]
    heat: Annotated[float, Input("heat", _DEGREE)]
    heat_hours: Annotated[float, Input("heat_hours", _DEGREE)]
    heat_day: Annotated[float, Input("heat_day", _DEGREE)]
    sun: Annotated[float, Input("sun", _SUNSHINE)]
    sun_hours: Annotated[float, Input("sun_hours", _SUNSHINE)]


class CompactLeadInputs(NamedTuple):
    """Effects: at the target, at the origin, their means up to the origin, and a day before the target."""

    effect: Annotated[float, Input("effect", 0.1, 0.7)]
    effect_fading: Annotated[float, Input("effect_fading", 0.1)]
    now_fading: Annotated[float, Input("now_fading", 0.1, -0.6)]
    now_fading_fast: Annotated[float, Input("now_fading_fast", 0.1)]
    day: Annotated[float, Input("day", 0.1)]
    day_fading: Annotated[float, Input("day_fading", 0.1)]
    week: Annotated[float, Input("week", 0.1)]
    yesterday: Annotated[float, Input("yesterday", 0.1)]


EFFECT_INPUTS, LEAD_INPUTS = declared_inputs(CompactEffectInputs), declared_inputs(CompactLeadInputs)


class CompactWeather(NamedTuple):
    usual: Annotated[Floats, Stored("usual")]  # [hour, term]
    days: Annotated[Floats, Stored("days")]  # by term: how much `usual` has seen
    smoothed: Annotated[Floats, Stored("smoothed")]  # [over hours or a day, term]
    latest: Annotated[Integers, Stored("latest")]  # when there last was weather
    effects: Annotated[Floats, Stored("effects", SLOT)]  # the last day's
    day_means: Annotated[Floats, Stored("day_means", SLOT)]  # the mean of the day up to each of them
    week_mean: Annotated[Floats, Stored("week_mean")]
    effect: Annotated[least_squares.Regressions, Stored("effect", input="compact_effect_input")]
    by_lead: Annotated[least_squares.Regressions, Stored("by_lead", input="compact_lead_input")]


class CompactWeatherWork(NamedTuple):
    effect: least_squares.Prior
    by_lead: least_squares.Prior
    effect_inputs: Floats
    lead_inputs: Floats
    terms: Floats  # now, or less the usual
    smoothed: Floats
    fades: Floats  # [lead, slow or fast]


def new(slots: int) -> CompactWeather:
    effect, by_lead = (
        least_squares.new(np.array([prior_weights(inputs)]), inputs, 0)
        for inputs in (EFFECT_INPUTS, LEAD_INPUTS)
    )
    return CompactWeather(
        usual=unknown((_HOURS, _TERMS), np.float32),
        days=np.zeros(_TERMS, np.float32),
        smoothed=np.zeros((2, _TERMS), np.float32),
        latest=np.zeros(1, np.int64),
        effects=np.zeros(slots, np.float32),
        day_means=np.zeros(slots, np.float32),
        week_mean=np.zeros(1),
        effect=effect,
        by_lead=by_lead,
    )


def new_work(slots: int, reach: int) -> CompactWeatherWork:
    return CompactWeatherWork(
        effect=least_squares.new_prior(EFFECT_INPUTS, np.full((1, 2), _EFFECT_REDUNDANCY)),
        by_lead=least_squares.new_prior(LEAD_INPUTS, np.full((1, 2), _LEAD_REDUNDANCY)),
        effect_inputs=np.zeros(len(EFFECT_INPUTS), np.float32),
        lead_inputs=np.zeros(len(LEAD_INPUTS), np.float32),
        terms=np.zeros(_TERMS),
        smoothed=np.zeros((2, _TERMS), np.float32),
        fades=np.array([_SLOW_FADE, _FAST_FADE]) ** (np.arange(1 + reach)[:, None] * HALF_HOURS / slots),
    )


@kernel
def learn(
    state: CompactWeather,
    work: CompactWeatherWork,
    weather: Conditions,
    habits: habit.HabitState,
    now: Observation,
    time: int,
    lead: int,
    error: float,
    effects: Floats,
) -> None:
    """Fill effects[channel, 0]. `error` is that of the uncorrected forecast made `lead` steps ago, or NaN."""
    if time - state.latest[0] > conditions.LONGEST_HOLE:
        _restart(state, (time - state.latest[0]) / DAY)
        error = math.nan
    state.latest[0], usual = time, habit.usual(habits, now.slot, now.scale)
    effect = _predict(state, work, weather, state.smoothed, 0, now.phase, usual, now, effects)
    if not math.isnan(now.load):
        least_squares.learn(
            state.effect, work.effect, 0, now, work.effect_inputs, now.load - usual, now.slots
        )
    if not math.isnan(error):
        _describe_lead(state, work, lead, effect, (now.slot - lead) % now.slots, now.slot)
        least_squares.learn(state.by_lead, work.by_lead, 0, now, work.lead_inputs, error, now.slots)
    half_hours, day_mean = HALF_HOURS / now.slots, state.day_means[now.slot - 1]
    state.effects[now.slot] = effect
    state.day_means[now.slot] = day_mean + _DAY_RATE * half_hours * (effect - day_mean)
    state.week_mean[0] += _WEEK_RATE * half_hours * (effect - state.week_mean[0])
    _remember(state, work.terms, now)


@kernel
def forecast(
    state: CompactWeather,
    work: CompactWeatherWork,
    weather: Conditions,
    habits: habit.HabitState,
    horizon: Horizon,
    now: Observation,
    effects: Floats,
    correction: Floats,
) -> None:
    """Fill `correction`, by lead - 1."""
    for term in range(_TERMS):
        work.smoothed[0, term], work.smoothed[1, term] = state.smoothed[0, term], state.smoothed[1, term]
    for index in range(len(correction)):
        lead, slot = index + 1, horizon.slot[index]
        usual = habit.usual(habits, slot, now.scale)
        effect = _predict(
            state, work, weather, work.smoothed, lead, horizon.phase[index], usual, now, effects
        )
        _describe_lead(state, work, lead, effect, now.slot, slot)
        change = dot(state.by_lead.weights[0, 0], work.lead_inputs)
        correction[index] = weather.any_trust[lead] * usable(change, 0.0, -math.inf)


@kernel
def _restart(state: CompactWeather, days_without: float) -> None:
    for slot in range(len(state.effects)):
        state.effects[slot] = state.day_means[slot] = 0.0
    for term in range(_TERMS):
        state.smoothed[0, term] = state.smoothed[1, term] = 0.0
        state.days[term] = max(state.days[term] - days_without, 0.0)
    state.week_mean[0] = 0.0


@kernel
def _hours_beside(phase: float) -> tuple[int, int, float]:
    """The two hours between whose middles a time of day lies, and the later one's share."""
    place = phase * _HOURS + 0.5
    later = int(place)
    return later - 1 if later else _HOURS - 1, later if later < _HOURS else 0, place - later


@kernel
def _remember(state: CompactWeather, terms: Floats, now: Observation) -> None:
    """usual ← usual + rate·(term − usual). A term that is missing slowly loses its claim to be usual."""
    earlier, later, share = _hours_beside(now.phase)
    for term in range(_TERMS):
        if math.isnan(terms[term]):
            state.days[term] = max(state.days[term] - 1 / now.slots, 0.0)
            continue
        state.days[term] = min(state.days[term] + 1 / now.slots, _USUAL_DAYS)
        rate = _HOURS / now.slots / max(state.days[term], 1.0)
        for hour, weight in ((earlier, 1 - share), (later, share)):
            before = state.usual[hour, term]
            state.usual[hour, term] = (
                terms[term] if math.isnan(before) else before + rate * weight * (terms[term] - before)
            )


@kernel
def _predict(
    state: CompactWeather,
    work: CompactWeatherWork,
    weather: Conditions,
    smoothed: Floats,
    lead: int,
    phase: float,
    usual_load: float,
    now: Observation,
    effects: Floats,
) -> float:
    """Move `smoothed` on, fill the terms, the inputs and effects[channel, lead], and return the effect."""
    degrees, terms = weather.signals[lead, SPANS * TEMPERATURE + NOW], work.terms
    terms[_COLD] = 0.0 if degrees > _HEATING_BELOW else _HEATING_BELOW - degrees
    terms[_HEAT] = 0.0 if degrees < _COOLING_ABOVE else degrees - _COOLING_ABOVE
    terms[_SUN] = weather.signals[lead, SPANS * IRRADIANCE + NOW]
    cold = _unusual(state, smoothed, _COLD, terms[_COLD], phase, now.slots)
    heat = _unusual(state, smoothed, _HEAT, terms[_HEAT], phase, now.slots)
    sun = _unusual(state, smoothed, _SUN, terms[_SUN], phase, now.slots)
    size, trust = (
        (abs(usual_load) + now.scale) / 2 * weather.trust[TEMPERATURE, lead],
        weather.any_trust[lead],
    )
    sun_size = now.scale * weather.trust[IRRADIANCE, lead]
    if 0 < trust < 1:  # the correction fades as a whole, so only a channel that ends first fades here
        size, sun_size = size / trust, sun_size / trust
    row = CompactEffectInputs(
        cold=size * cold,
        cold_hours=size * smoothed[0, _COLD],
        cold_day=size * smoothed[1, _COLD],
        heat=size * heat,
        heat_hours=size * smoothed[0, _HEAT],
        heat_day=size * smoothed[1, _HEAT],
        sun=sun_size * sun,
        sun_hours=sun_size * smoothed[0, _SUN],
    )
    fill(work.effect_inputs, row)
    weights = state.effect.weights[0, 0]
    effect = usable(dot(weights, work.effect_inputs), 0.0, -math.inf)
    of_sun = usable(weights[-2] * row.sun + weights[-1] * row.sun_hours, 0.0, -math.inf)
    effects[TEMPERATURE, lead], effects[IRRADIANCE, lead] = effect - of_sun, of_sun
    return effect


@kernel
def _unusual(
    state: CompactWeather, smoothed: Floats, term: int, value: float, phase: float, slots: int
) -> float:
    """A term less the usual, or 0 if either is unknown. It moves `smoothed` on."""
    earlier, later, share = _hours_beside(phase)
    unusual = value - (1 - share) * state.usual[earlier, term] - share * state.usual[later, term]
    unusual, half_hours = 0.0 if math.isnan(unusual) else unusual, HALF_HOURS / slots
    smoothed[0, term] += conditions.HOURS_RATE * half_hours * (unusual - smoothed[0, term])
    smoothed[1, term] += conditions.DAY_RATE * half_hours * (unusual - smoothed[1, term])
    return float(unusual)


@kernel
def _describe_lead(
    state: CompactWeather, work: CompactWeatherWork, lead: int, effect: float, origin: int, target: int
) -> None:
    """`origin` and `target` are slots."""
    slow, fast = work.fades[lead, 0], work.fades[lead, 1]
    then, day = np.float64(state.effects[origin]), np.float64(state.day_means[origin])
    row = CompactLeadInputs(
        effect=effect,
        effect_fading=effect * slow,
        now_fading=then * slow,
        now_fading_fast=then * fast,
        day=day,
        day_fading=day * slow,
        week=state.week_mean[0],
        yesterday=np.float64(state.effects[target]),
    )
    fill(work.lead_inputs, row)
