"""Links a meter to the compiled loop: says where its state lies, and until when its readings are routine.

The engine unlinks a meter whenever anything but the loop changes it, so a link is never out of date.
"""

from metercast.models._facade.compiled import address, array_address
from metercast.stream._engine.learner import Learner
from metercast.stream._engine.meter import Meter


def link(meter: Meter) -> bool:
    """Returns whether it could."""
    learner, grid = meter.learner, meter.timeline.grid
    if not (learner and grid and _needs_only_its_load(meter, learner) and meter.timeline.is_steady):
        return False
    plan, newest = learner.plan, grid.origin
    if not (0 < newest == learner.stepped == learner.origin and plan.interval == grid.interval):
        return False
    energy = learner.energy
    learner.today_at, learner.day_start, last_of_day = energy.open_day(plan.interval)
    events = [last_of_day, *(start - plan.interval for start, end in meter.maintenance.spans if end > newest)]
    if plan.gate:
        events.append(plan.gate.first_to_pass(learner.gate_day + 1))
    if meter.member:
        events.append(meter.member.review_at)
    if newest < learner.day_start - plan.interval or min(events) <= newest + plan.interval:
        return False
    learner.plan_at, learner.state_at = plan.link(), array_address(learner.state)
    learner.alerts_at, learner.firing = array_address(learner.alerts.learned), learner.alerts.flags
    learner.shown_from = plan.cadence.next_due(newest) if plan.cadence else 0
    learner.tells = bool(plan.publishes_actuals or learner.counter)
    learner.has_station = bool(learner.station)
    meter.grid_at, meter.learner_at = address(grid), address(learner)
    meter.thermometer_at = address(meter.thermometer) if meter.thermometer else 0
    meter.linked_until = min(events)
    return True


def _needs_only_its_load(meter: Meter, learner: Learner) -> bool:
    """And the weather. The others have work to do before each step, or on its whole forecast."""
    accounts = learner.accounts
    before = learner.journal or learner.adjustments or learner.inputs or learner.later or learner.closed
    after = learner.rated or learner.risks or accounts.peaks or accounts.alerts.watches_forecast
    return not (before or after or meter.group.converts or meter.register or meter.is_total)
