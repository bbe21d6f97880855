"""The state topic's records. These bytes are in users' clusters: add cases, and never change one."""

import random

import pytest

from metercast.stream._engine.snapshots.format import SnapshotError
from metercast.stream._errors import UserError
from metercast.stream._worker.state.pages import WrittenPages
from metercast.stream._worker.state.records import StoredState

CHECKPOINT_1 = (
    b'{"format":1,"group":"grid","topic":"grid.readings","topic_id":"71a287be-7ab1-4711-b97a-d6f7bac077d4",'
    b'"partitions":6,"replay_from":120,"committed":450,"settings":"0123456789abcdef","version":"0.1.0",'
    b'"engine":{"watermark":1767571200},"forgotten":{"old/meter":300}}'
)
SNAPSHOT = bytes(range(250)) * 2001
CHUNKS_1 = [
    (b"snapshot/0/S\xc3\xbcd/7", b"\x01\x00\x02" + SNAPSHOT[:500_000]),
    (b"snapshot/1/S\xc3\xbcd/7", b"\x01\x00\x02" + SNAPSHOT[500_000:]),
]
PAGES_2 = [
    (b"snapshot/0/5%d", b"\x02\x00\x00\x00\x7b" + SNAPSHOT[:538]),
    *((b"snapshot/%d/5%%d" % n, SNAPSHOT[500_250 - 4096 * n :][:4096]) for n in range(1, 123)),
]


def stored(records):
    state = StoredState("grid.state", 0)
    for record in records:
        state.add(*record)
    return state


def test_format_1_is_read():
    state = stored([*CHUNKS_1, (b"checkpoint", CHECKPOINT_1)])
    checkpoint = state.checkpoint()
    assert (checkpoint.group, checkpoint.replay_from, checkpoint.committed) == ("grid", 120, 450)
    assert (checkpoint.engine, checkpoint.forgotten) == ({"watermark": 1767571200}, {"old/meter": 300})
    assert state.meters.take("Süd/7") == SNAPSHOT


def test_format_2_is_read_and_written():
    assert stored(PAGES_2).meters.take("5%d") == SNAPSHOT
    assert WrittenPages(b"snapshot").records("5%d", SNAPSHOT) == PAGES_2


@pytest.mark.parametrize("format", [1, 2, 3])
def test_a_checkpoint_is_written_in_the_format_that_stops_an_older_worker(format):
    found = CHECKPOINT_1.replace(b'"format":1', b'"format":%d' % format)
    written = stored([(b"checkpoint", found)]).checkpoint().record()
    assert written == (b"checkpoint", CHECKPOINT_1.replace(b'"format":1', b'"format":3'))


def test_what_an_import_adds_to_a_checkpoint_is_read_and_written():
    found = CHECKPOINT_1.replace(b'"format":1', b'"format":3')[:-1]
    found += b',"engine_at":200,"strays":{"until":450,"partitioner":"crc32"}}'
    checkpoint = stored([(b"checkpoint", found)]).checkpoint()
    assert (checkpoint.engine_at, checkpoint.strays.until) == (200, 450)
    assert checkpoint.record() == (b"checkpoint", found)


def test_only_changed_pages_are_written_after_a_restore_and_a_longer_header():
    meters = stored(PAGES_2).meters
    meters.take("5%d")
    changed = b"longer" + SNAPSHOT[:-5000] + b"!" + SNAPSHOT[-4999:]
    assert [key for key, _ in meters.written.records("5%d", changed)] == [
        b"snapshot/0/5%d",
        b"snapshot/2/5%d",
    ]
    meters.written.forget_contents()
    assert len(meters.written.records("5%d", changed)) == len(PAGES_2)


def test_the_compacted_topic_holds_one_copy_through_any_changes_and_restores():
    chance, topic, snapshot = random.Random(1), dict(CHUNKS_1), SNAPSHOT
    for turn in range(60):
        meters = stored(topic.items()).meters
        assert meters.take("Süd/7") == snapshot
        if turn % 5 == 0:
            written = meters.written
        size = chance.choice([len(snapshot), len(snapshot), 10, 65_536, 65_537, 81_920, 200_000])
        changed = bytearray((SNAPSHOT + snapshot)[-size:])
        changed[chance.randrange(size)] ^= 1
        snapshot = bytes(changed)
        topic.update(written.records("Süd/7", snapshot))
        assert sum(map(len, filter(None, topic.values()))) == 5 + size
    topic.update(written.records("Süd/7", SNAPSHOT))
    topic.update(written.records("Süd/7", b""))
    assert not any(topic.values())


@pytest.mark.parametrize(
    ("records", "words"),
    [
        (CHUNKS_1[:1], "chunk 1 of its 2 is missing"),
        (
            [(key.replace(b"5%d", "Süd/7".encode()), page) for key, page in PAGES_2[:-1]],
            "chunk 122 of its 123",
        ),
        (CHUNKS_1[1:], "first chunk is missing"),
        ([(CHUNKS_1[0][0], b"\x03\x00\x01later")], "format 3"),
    ],
)
def test_broken_or_newer_chunks_are_explained(records, words):
    with pytest.raises(SnapshotError, match=words):
        stored(records).meters.take("Süd/7")


@pytest.mark.parametrize("value", [b"\xff", CHECKPOINT_1.replace(b'"format":1', b'"format":4')])
def test_a_corrupt_or_newer_checkpoint_is_refused(value):
    with pytest.raises(UserError, match=r"partition 0 of grid\.state is corrupt, or from a newer"):
        stored([(b"checkpoint", value)]).checkpoint()


def test_unknown_records_are_counted_and_passed_over():
    keys = [None, b"\xff", b"snapshot/x/m", b"later/0/m", b"snapshot/-1/m", b"snapshot/99999999999/m"]
    state = stored((key, b"x") for key in keys)
    assert (list(state.meters), state.strangers) == ([], 6)
