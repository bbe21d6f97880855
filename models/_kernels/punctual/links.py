"""What the loop needs of each object in the engine. These are base classes of those objects.

A field that ends in `_at` is an address.
"""

from metercast.models._kernels.runtime.addresses import Fields, fields, fields_reader


@fields
class MeterFields(Fields):
    __slots__ = ()
    offset: int  # of the last record applied
    heard: int  # the offset of the last live reading that advanced it
    # Its link, which holds for the intervals that start before `linked_until`:
    linked_until: int
    grid_at: int
    learner_at: int
    thermometer_at: int  # or 0


@fields
class LearnerFields(Fields):
    __slots__ = ()
    stepped: int  # the newest time that the models have taken
    origin: int  # of the newest forecast
    published: int  # the origin when the last record ended
    scored: int  # what `Scores.add` last gave it
    # While its meter is linked:
    plan_at: int
    state_at: int
    alerts_at: int
    today_at: int  # the energy totals' cells
    day_start: int
    closes_from: int  # a reading that starts then or later is the day's last
    shown_from: int  # no forecast is due before this origin
    firing: int  # its alerts, as flags for their kernel
    tells: bool  # the engine must hear of each reading
    has_station: bool
    # Its models have taken the next reading, with these flags, and the rest is left to the engine.
    handed_back: bool
    flags: int


@fields
class ModelFields(Fields):
    __slots__ = ()
    step_at: int
    state_bytes: int
    shared_at: int
    shared_bytes: int
    table_at: int
    table_rows: int
    # The calendar's page that was used last, and the times for which it is any meter's:
    page_at: int
    page_start: int
    page_end: int


@fields
class PlanFields(Fields):
    __slots__ = ()
    model_at: int
    horizon: int  # the steps that are published. With a gate, the model's own horizon is longer
    is_energy: bool  # its readings, and not power
    scale: float
    lowest: float  # a reading, after `scale`
    highest: float
    uncut_at: int  # room for the forecast before `valid_range`, or 0 if there is none
    low: float  # an output
    high: float
    terms_at: int  # the alerts'
    scores_at: int
    outputs_at: int  # [slot, row, lead]: forecasts that wait to be written
    paths_at: int  # [slot, lead]: those from which a day's energy is yet to be forecast


meter_at, learner_at = fields_reader(MeterFields), fields_reader(LearnerFields)
model_at, plan_at = fields_reader(ModelFields), fields_reader(PlanFields)
