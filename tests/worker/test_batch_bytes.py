"""The worker packs and unpacks Kafka's batches its own way, and must agree with the client's."""

import socket
import struct
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError, InvalidReceiveError
from kafka.protocol.metadata import ApiVersionsRequest
from kafka.record import MemoryRecords, MemoryRecordsBuilder

from metercast.stream._kafka import internals
from metercast.stream._kafka.clients import open_admin
from metercast.stream._kafka.internals.packing import _fill
from metercast.stream._kafka.internals.receiving import _Parser
from metercast.stream._kafka.internals.unpacking import _PartitionRecords
from metercast.stream._settings import Settings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
# Lengths on both sides of each size of varint
payloads = st.none() | st.sampled_from([0, 1, 5, 63, 64, 8191, 8192, 20_000]).map(lambda n: b"\x80" * n)
headers = st.sampled_from([[], [("trace", b"1"), ("none", None)]])


@seeded
@given(
    st.lists(st.tuples(payloads, payloads), min_size=1, max_size=80), st.sampled_from([100, 30_000, 10**7])
)
def test_records_are_packed_as_the_client_packs_them(records, room):
    ours, theirs = MemoryRecordsBuilder(2, 0, room), MemoryRecordsBuilder(2, 0, 10**7)
    ours.append(5, *records[0])
    taken = _fill(ours, records, 1)
    for record in records[:taken]:
        theirs.append(5, *record)
    ours.close()
    theirs.close()
    assert (ours.buffer(), ours.next_offset()) == (theirs.buffer(), taken)
    assert taken == 1 or len(ours.buffer()) <= room
    assert taken == len(records) or room < 10**7


@pytest.mark.parametrize("compression", [0, 1])
@seeded
@given(
    st.lists(
        st.tuples(st.integers(0, 10**5), st.integers(0, 9000), payloads, payloads, headers), max_size=20
    ),
    st.integers(0, 3),
    st.integers(1, 7),
)
def test_records_are_unpacked_as_the_client_unpacks_them(compression, records, start, at_a_time):
    builder = MemoryRecordsBuilder(2, compression, 10**7)
    for time, compacted_away, key, value, own_headers in [(50_000, 0, b"k", b"v", []), *records]:
        builder.skip(compacted_away)
        builder.append(time, key, value, own_headers)
    builder.close()

    def read(kind):
        fetched, found = kind(start, TopicPartition("t", 0), MemoryRecords(bytes(builder.buffer()))), []
        while fetched:
            taken = [(each.offset, each.timestamp, each.key, each.value) for each in fetched.take(at_a_time)]
            found.append((taken, fetched.next_fetch_offset))
        return found

    assert read(_PartitionRecords) == read(Fetcher.PartitionRecords)


@seeded
@given(
    # Each batch's records, codec and leader epoch
    st.lists(
        st.tuples(st.integers(1, 3), st.sampled_from([0, 0, 1]), st.integers(0, 1)), min_size=1, max_size=9
    ),
    st.integers(0, 70),
    st.integers(1, 7),
)
def test_many_small_batches_are_unpacked_as_the_client_unpacks_them(batches, cut, at_a_time):
    log, offset = b"", 0
    for count, compression, epoch in batches:
        builder = MemoryRecordsBuilder(2, compression, 10**6)
        for step in range(count):
            builder.append(offset - step + 5, b"k%d" % offset, b"value" * 20)
        builder.close()
        packed = bytes(builder.buffer())
        log += offset.to_bytes(8) + packed[8:12] + epoch.to_bytes(4) + packed[16:]
        offset += count

    def read(kind):
        """A fetch may end within a batch."""
        fetched, found = kind(0, TopicPartition("t", 0), MemoryRecords(log + log[:cut])), []
        while fetched:
            taken = [(each.offset, each.timestamp, each.key, each.value) for each in fetched.take(at_a_time)]
            found.append((taken, fetched.next_fetch_offset, fetched.leader_epoch))
        return found

    assert read(_PartitionRecords) == read(Fetcher.PartitionRecords)


@seeded
@given(st.integers(1, 4), st.integers(1, 60))
def test_responses_are_parsed_however_they_are_cut(count, piece):
    parser, stream = _Parser(), b""
    for code in range(count):
        number = parser.send_request(ApiVersionsRequest(version=0))
        stream += struct.pack(">iihi", 10, number, code, 0)
    pieces = (stream[at : at + piece] for at in range(0, len(stream), piece))
    found = [response.error_code for each in pieces for _, response in parser.receive_bytes(each)]
    assert found == list(range(count))
    with pytest.raises(InvalidReceiveError):
        parser.receive_bytes(b"\xff" * 4)


def test_the_installed_client_passes_every_check():
    assert [part for part in get_args(internals.Part) if not internals.checked(part)] == []


@pytest.mark.parametrize(("damaged_byte", "check_crcs"), [(-1, True), (61, False), (24, True)])
def test_a_damaged_batch_is_fetched_again_and_then_passed_over_by_name(caplog, damaged_byte, check_crcs):
    """The last byte spoils the checksum, byte 61 the compressed records, and byte 24 the header."""
    batches = []
    for base in (0, 3):
        builder = MemoryRecordsBuilder(2, 1, 10**6)
        for _ in range(3):
            builder.append(5, b"k", b"value" * 50)
        builder.close()
        batches.append(bytearray(base.to_bytes(8) + bytes(builder.buffer())[8:]))
    batches[0][damaged_byte] ^= 0x55
    kind = type("Records", (_PartitionRecords,), {"inputs": ["input"], "damaged": set()})

    def read(topic):
        records = MemoryRecords(b"".join(batches))
        return kind(0, TopicPartition(topic, 0), records, check_crcs=check_crcs).take(10)

    assert read("input") == []
    *stand_ins, _, _, last = read("input")
    assert (last.offset, last.value) == (5, b"value" * 50)
    assert [each.offset for each in stand_ins] == ([0] if damaged_byte == 24 else [0, 1, 2])
    assert b"cannot be read" in stand_ins[0].value
    assert "the batch at offset 0 of partition 0 of input cannot be read" in caplog.text
    with pytest.raises(CorruptRecordError, match="offset 0 of partition 0 of state"):
        read("state")


def test_a_client_reads_its_socket_in_large_pieces(apache_kafka):
    with open_admin(Settings(bootstrap_servers=apache_kafka)) as admin:
        admin.list_topics()
        kinds = {type(each.transport._sock) for each in admin._manager._conns.values() if each.transport}
    [kind] = kinds
    sender, receiver = socket.socketpair()
    with sender, kind(fileno=receiver.detach()) as patched:
        sender.sendall(bytes(50_000))
        assert len(patched.recv(4096)) == 50_000
