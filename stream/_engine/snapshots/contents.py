"""Which parts of a meter a snapshot holds, and how they are taken up under today's settings."""

from collections.abc import Callable

from metercast.stream._common.saved import Saved
from metercast.stream._engine.group import MeterGroup
from metercast.stream._engine.learner import Learner
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.snapshots.format import Snapshot, SnapshotError, pack
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._settings.meter import values_are


def dump(meter: Meter, in_totals: tuple[Saved, Arrays]) -> bytes:
    header, arrays = meter.dump()
    if in_totals[0]:
        header, arrays = header | in_totals[0], arrays | in_totals[1]
    if not (learner := meter.learner):
        return pack(header | {"learner": None}, arrays)
    saved, learned = learner.dump()
    header["learner"] = {"measures": values_are(meter.group.settings)} | saved
    return pack(header, arrays | learned, learner.plan.packing.dump(learner.state))


def load(snapshot: Snapshot, group_of: Callable[[str], MeterGroup]) -> Meter:
    header = snapshot.header
    try:
        group = group_of(header["meter"])
        if header["learner"]:
            spec = snapshot.models.manifest.notes["spec"]
            group = group.as_learned(spec["timezone"], spec["profile"], header["learner"]["measures"])
        meter, arrays = Meter(header["meter"], group), snapshot.own.arrays("energy.")
        meter.load(header, arrays)
        meter.learner = header["learner"] and _learner(meter, snapshot, arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise SnapshotError(f"it is not whole: {error!r}") from None
    return meter


def _learner(meter: Meter, snapshot: Snapshot, arrays: Arrays) -> Learner:
    saved, spec = snapshot.header["learner"], snapshot.models.manifest.notes["spec"]
    plan = meter.group.plan(spec["interval"])
    learner = Learner(meter.id, meter.group, plan.interval, plan.packing.load(snapshot.models))
    learner.load(saved, arrays)
    learner.closed = meter.closed
    return learner
