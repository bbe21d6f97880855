"""Links a meter to the compiled loop: says where its state lies, and until when its readings are routine.

The engine unlinks a meter whenever anything but the loop changes it, so a link is never out of date.
"""

from metercast.models._facade.compiled import address, array_address
from metercast.stream._engine.learner import Learner
from metercast.stream._engine.meter import Meter


def link(meter: Meter, within_record: bool = False) -> bool:
    """Returns whether it could."""
    learner, grid = meter.learner, meter.timeline.grid
    if not (learner and grid) or _needs_more(meter, learner) or not meter.timeline.is_steady:
        return False
    plan, newest = learner.plan, grid.origin
    if not (0 < newest == learner.stepped == learner.origin and plan.interval == grid.interval):
        return False
    if not within_record and (learner.published != newest or learner.due or learner.gap_closed):
        return False  # its last record failed
    if not (day := learner.energy.open_day(plan.interval)):
        return False
    learner.today_at, learner.day_start, until = day
    learner.closes_from = until - plan.interval
    for start, end in meter.maintenance.spans:
        until = min(until, start - plan.interval) if end > newest else until
    if plan.gate:
        until = min(until, plan.gate.first_to_pass(learner.gate_day + 1))
    if meter.member:
        until = min(until, meter.member.review_at)
    if not learner.day_start <= newest + plan.interval < until:
        return False
    learner.plan_at, learner.state_at = plan.link(), array_address(learner.state)
    learner.alerts_at, learner.firing = array_address(learner.alerts.learned), learner.alerts.flags
    learner.shown_from = plan.cadence.next_due(newest) if plan.cadence else 0
    learner.tells = bool(plan.publishes_actuals or learner.counter)
    learner.has_station = bool(learner.station)
    meter.grid_at, meter.learner_at = address(grid), address(learner)
    meter.thermometer_at = address(meter.thermometer) if meter.thermometer else 0
    meter.linked_until = until
    return True


def _needs_more(meter: Meter, learner: Learner) -> object:
    """Whether it has work to do before each step, or on each whole forecast."""
    return (
        (learner.journal or learner.adjustments or learner.inputs or learner.later or learner.closed)
        or (learner.rated or learner.risks or learner.accounts.peaks or learner.alerts.watches_forecast)
        or (meter.register or meter.resampler or meter.is_total or meter.group.unlike_settings)
    )
