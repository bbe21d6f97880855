"""Holds a learner's forecasts against its ratings: for its messages, its calibrations and its alert."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from metercast.models._facade.compiled import SUSPECT, WARMING, Buffer
from metercast.stream._engine.accounts import Accounts
from metercast.stream._engine.adjustments import Adjustments
from metercast.stream._engine.alerts import Transition
from metercast.stream._engine.briefs import Brief, ratings_ahead
from metercast.stream._engine.group import Plan
from metercast.stream._engine.overload import alert
from metercast.stream._engine.overload.peaks import Peaks
from metercast.stream._engine.overload.prospect import DIRECTIONS, FORWARD, REVERSE, PeakRisk, Prospect
from metercast.stream._engine.step import Step

Risks = Mapping[int, PeakRisk]  # by sign
Gauges = tuple[tuple[str, float, float], ...]  # each direction, with its probability and headroom

_FIELDS = {FORWARD: "overload", REVERSE: "reverse_overload"}


class Rated(Protocol):
    """What this file needs of a learner."""

    accounts: Accounts
    adjustments: Adjustments | None
    later: tuple[Brief, ...]
    origin: int
    plan: Plan
    rated: bool
    rating: float | None


def risks(learner: Rated, schedule: range | None = None) -> Risks:
    """Of the forecast that it has just made: over the horizon, or the leads of a schedule."""
    accounts, leads = learner.accounts, schedule or range(1, 1 + learner.plan.horizon)
    peaks = accounts.peaks or Peaks()
    prospect = _prospect(learner, accounts, peaks, learner.origin)
    found = ((sign, peaks.risk(prospect, sign, leads, bool(schedule))) for sign in prospect.signs())
    return {sign: risk for sign, risk in found if risk}


def fields(risks: Risks) -> dict[str, Any]:
    return {_FIELDS[sign]: risk.field() for sign, risk in risks.items()}


def gauges(risks: Risks) -> Gauges:
    return tuple((DIRECTIONS[sign], risk.probability, risk.headroom) for sign, risk in risks.items())


def enter(learner: Rated, accounts: Accounts, state: Buffer, step: Step, flags: int) -> Sequence[Transition]:
    """Take the step that the models in `state` have just taken."""
    plan, start, warming = learner.plan, step.start, flags & WARMING != 0
    if not (learner.rated or accounts.alerts.firing):
        accounts.peaks = None
        return ()
    peaks = accounts.peaks or Peaks(plan.model.has_exported(state))
    accounts.peaks = peaks if learner.rated else None
    load = step.value if step.learn and not flags & SUSPECT else math.nan
    peaks.has_exported |= load < 0
    peaks.note_age(plan.model.age(state) if warming else math.inf)
    prospect, schedule = _prospect(learner, accounts, peaks, start), range(0)
    planned = 0.0 if prospect.planned is None else prospect.planned.item(0)
    peaks.observe(start, plan.interval, load - planned if step.measured else math.nan)
    if plan.gate:
        day = plan.gate.passed(start)
        schedule = plan.gate.leads(day, start)
        if schedule and day > peaks.gate_day and not warming:
            peaks.gate_day = day
            peaks.begin_trial(prospect, schedule, True)
    if start >= peaks.next_trial and not warming:
        peaks.begin_trial(prospect, range(1, 1 + plan.horizon), False)
    firing = any(key in accounts.alerts.firing for key in accounts.alerts.raised)
    judged = firing or (plan.rules.overload_probability and not warming)
    if not (judged and step.live and step.learn and step.measured):
        return ()
    return alert.watch(accounts.alerts, plan.rules, peaks, prospect, load, plan.horizon, schedule)


def _prospect(learner: Rated, accounts: Accounts, peaks: Peaks, origin: int) -> Prospect:
    assessor, planned, exported = learner.plan.assessor, None, peaks.has_exported
    interval, count = assessor.interval, 1 + assessor.leads
    ratings = ratings_ahead(learner.rating, learner.later, origin - interval, interval, count)
    if learner.adjustments:
        planned = learner.adjustments.planned(origin, interval, count)
        exported = exported or bool(assessor.forecast[0].min() < 0)  # or is planned to
    least = peaks.least_spread(None if assessor.has_band else accounts.alerts.error_ratio())
    return Prospect(assessor, origin, ratings, planned, least, exported)
