"""Which parts of a meter a snapshot holds, and how they are taken up under today's settings."""

from collections.abc import Callable, Generator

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


def load(snapshot: Snapshot, group_of: Callable[[str], MeterGroup]) -> Generator[None, None, Meter]:
    """In stages, of which every meter has as many, so that meters which begin in order end in order."""
    header, spec = snapshot.header, snapshot.models.manifest.notes.get("spec", {})
    try:
        group, saved = group_of(header["meter"]), header["learner"]
        if saved:
            group = group.as_learned(spec["timezone"], spec["profile"], saved["measures"])
        meter, arrays = Meter(header["meter"], group), snapshot.own.arrays("energy.")
        yield
        meter.load(header, arrays)
        yield
        state = group.plan(spec["interval"]).packing.load(snapshot.models) if saved else None
        yield
        learner = meter.learner = Learner(meter.id, group, spec["interval"], state) if saved else None
        yield
        if learner:
            learner.load(saved, arrays)
            learner.closed = meter.closed
    except (KeyError, TypeError, ValueError) as error:
        raise SnapshotError(f"it is not whole: {error!r}") from None
    return meter
