"""Lists and exports stored meters. Workers may be running."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from metercast.stream._engine.keepers import kept_in
from metercast.stream._engine.snapshots.archive import write_archive
from metercast.stream._engine.snapshots.format import SnapshotError, describe, unpack
from metercast.stream._errors import UserError
from metercast.stream._settings.kafka import KafkaSettings
from metercast.stream._worker.state.backup import position_entry
from metercast.stream._worker.state.records import Checkpoint, StoredState
from metercast.stream._worker.state.store import open_store

log = logging.getLogger(__name__)


def list_meters(settings: KafkaSettings) -> list[dict[str, Any]]:
    found = []
    with open_store(settings) as store:
        for _, stored in store.partitions():
            _checkpoint_with_warnings(stored)
            found += [_examine(stored, meter) for meter in stored.meters]
    return sorted(found, key=lambda facts: facts["meter"])


def show_meter(settings: KafkaSettings, meter: str) -> list[dict[str, Any]]:
    """More than one entry means that the meter is split over partitions."""
    with open_store(settings) as store:
        found = [_examine(stored, meter) for _, stored in store.partitions() if meter in stored.meters]
    if not found:
        raise UserError(f"no snapshot of meter {meter!r}; `metercast state list` shows those that have one")
    return found


def export_meters(settings: KafkaSettings, path: Path) -> int:
    """Returns the number of snapshots that had to be left out."""
    exported: list[str] = []
    unreadable: list[str] = []

    def snapshots() -> Iterator[bytes]:
        with open_store(settings) as store:
            for _, stored in store.partitions():
                yield position_entry(stored.number, _checkpoint_with_warnings(stored))
                for what, pages in (("meter", stored.meters), ("entry", stored.kept)):
                    for name in pages:
                        try:
                            kept = kept_in(unpack(snapshot := pages.take(name)))
                        except SnapshotError as error:
                            log.error(
                                "leaving out %s %r, whose snapshot cannot be read: %s", what, name, error
                            )
                            unreadable.append(name)
                            continue
                        if not kept:
                            exported.append(name)
                        yield snapshot

    write_archive(path, snapshots())
    log.info("exported %d meters to %s", len(exported), path)
    return len(unreadable)


def _examine(stored: StoredState, meter: str) -> dict[str, Any]:
    facts = {"meter": meter, "partition": stored.number}
    try:
        return facts | describe(stored.meters.take(meter))
    except SnapshotError as error:
        return facts | {"error": str(error)}


def _checkpoint_with_warnings(stored: StoredState) -> Checkpoint | None:
    """Snapshots lag the input unless the workers stopped cleanly."""
    try:
        checkpoint = stored.checkpoint()
    except UserError as error:
        log.warning("%s", error)
        return None
    if checkpoint and (behind := checkpoint.committed - checkpoint.replay_from):
        log.warning(
            "the snapshots in %s leave out up to %d input records; a worker stores them on SIGTERM",
            *(stored.where, behind),
        )
    return checkpoint
