"""What an archive holds, and where in the readings topic its snapshots stand."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import BaseModel, ValidationError

from metercast.stream._engine.keepers import Kept, kept_in
from metercast.stream._engine.snapshots.archive import read_archive
from metercast.stream._engine.snapshots.format import SnapshotError, describe, pack, unpack
from metercast.stream._errors import UserError
from metercast.stream._worker.state.records import Checkpoint

log = logging.getLogger(__name__)

_POSITION = "position"  # the kind of the entry that an export puts before each partition's snapshots


class _Position(BaseModel):
    partition: int
    checkpoint: Checkpoint | None


def position_entry(number: int, checkpoint: Checkpoint | None) -> bytes:
    state = _Position(partition=number, checkpoint=checkpoint).model_dump()
    return pack(Kept(_POSITION, str(number), "log")._asdict() | {"state": state}, {})


@dataclass
class Backup:
    """Snapshots are known by their index in the file."""

    meters: dict[int, str] = field(default_factory=dict)
    chosen: dict[str, int] = field(default_factory=dict)  # of a meter's copies, the one with most readings
    kept: dict[int, Kept] = field(default_factory=dict)
    last_kept: dict[Kept, int] = field(default_factory=dict)
    origins: list[int | None] = field(default_factory=list)  # each one's partition, if the file says
    checkpoints: dict[int, Checkpoint] = field(default_factory=dict)  # by partition, as exported


def survey(path: Path) -> Backup:
    """Checks the whole file, so that nothing is written from a bad one."""
    backup, origin = Backup(), None
    most: dict[str, int] = {}
    for index, snapshot in enumerate(read_archive(path)):
        try:
            if not (entry := kept_in(unpacked := unpack(snapshot))):
                facts = describe(snapshot)
                meter = backup.meters[index] = facts["meter"]
                if meter in most:
                    log.warning("meter %r is in the file twice; the one with more readings is kept", meter)
                if facts["readings"] >= most.get(meter, 0):
                    backup.chosen[meter], most[meter] = index, facts["readings"]
            elif entry.kind == _POSITION:
                position = _Position.model_validate(unpacked.header.get("state"))
                origin = position.partition
                if position.checkpoint:
                    backup.checkpoints[origin] = position.checkpoint
            else:
                backup.kept[index], backup.last_kept[entry] = entry, index
        except (SnapshotError, ValidationError) as error:
            raise UserError(f"cannot read snapshot {index + 1} in {path}: {error}") from None
        backup.origins.append(origin)
    return backup
