"""`metercast`, with a fault at one step of its work. FAULT is "STEP ACTION [COUNT or FILE]"."""

import itertools
import os
import signal
import sys
import threading
import time

from metercast.stream._cli import main
from metercast.stream._engine import Engine, linking
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.totals.exchange import Exchange
from metercast.stream._kafka.producer import BatchProducer
from metercast.stream._kafka.transactions import Transactions
from metercast.stream._worker import batch
from metercast.stream._worker.state.reader import Reader

step, action, *count = os.environ["FAULT"].split()
occasions = itertools.count(1)
in_full_transaction = False


def strike():
    if next(occasions) != int(count[0] if count else 1):
        return
    print(f"fault: {action} at {step}", file=sys.stderr, flush=True)
    if action == "hang":
        threading.Event().wait()
    if action == "term":  # twice, as `timeout` sends it
        signal.raise_signal(signal.SIGTERM)
    os.kill(os.getpid(), {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP, "term": signal.SIGTERM}[action])


def after(owner, method, act):
    original = getattr(owner, method)

    def wrapped(self, *arguments, **options):
        result = original(self, *arguments, **options)
        act(self)
        return result

    setattr(owner, method, wrapped)


def after_each_record(act):
    """Also for each that the compiled loop has taken."""
    original = Engine._sweep

    def counted(engine, sweep, first, *rest):
        messages = original(engine, sweep, first, *rest)
        for _ in range(first, sweep.row):
            act(engine)
        return messages

    Engine._sweep = counted
    after(Engine, "process", act)


def after_a_live_record(act):
    """Not in a replay, nor in the warm-up, whose records have no offset."""
    after_each_record(lambda engine: engine._has_offsets and not engine.totals.replaying and act())


def commit(self, writes, *rest, original=Transactions.commit):
    """Faults wait for a transaction that has both forecasts and a snapshot."""
    global in_full_transaction
    keys = [key for records in writes.values() for key, _ in records]
    forecasts = any(target.topic.endswith(".forecasts") for target in writes)
    in_full_transaction = forecasts and any(key and key.startswith(b"snapshot/") for key in keys)
    if step == "rekeyed":  # or for one that re-keys a source's records
        in_full_transaction = any(target.topic.endswith(".readings") for target in writes)
    if step == "ticking":  # or for one that leaves some meters yet to take a tick
        values = (value or b"" for records in writes.values() for _, value in records)
        in_full_transaction = any(b'"reached":"' in value for value in values)
    original(self, writes, *rest)


def in_transaction(_):
    if in_full_transaction:
        strike()


def once_delivered(producer):
    producer.flush()
    in_transaction(producer)


def ask_to_commit(producer, original=BatchProducer.commit_transaction):
    """Strikes as soon as the request is on its way, so the outcome is unknown."""
    asking = threading.Thread(target=original, args=[producer])
    asking.start()
    while asking.is_alive() and not producer._transaction_manager.has_in_flight_transactional_request():
        time.sleep(0)
    in_transaction(producer)
    asking.join()


def break_models(self, item, outbox, original=Meter.take):
    """One meter fails now and then, but not in a replay, which must not bring those readings back."""
    if self.id == action and outbox.offset % 100 < 3 and outbox.tally:
        raise ZeroDivisionError("a fault in the models")
    return original(self, item, outbox)


def hold_replay(self, source, start, end, original=Reader.records):
    """While a file exists, replay makes no progress, as with a slow broker."""
    while source.topic.endswith(".readings") and start < end and os.path.exists(count[0]):
        if next(occasions) == 1:
            print("fault: wait", file=sys.stderr, flush=True)
        time.sleep(0.05)
        yield []
    yield from original(self, source, start, end)


Transactions.commit = commit
# So that faults strike while one batch is committed and the next made.
batch._MESSAGE_SHARE = 200_000 / batch.MOST_BYTES
match step:
    case "begun":
        after(BatchProducer, "begin_transaction", in_transaction)
    case "half-written":
        after(BatchProducer, "send_all", once_delivered)
    case "written" | "rekeyed":
        after(BatchProducer, "confirm", in_transaction)
    case "offsets-sent":
        after(BatchProducer, "send_offsets_to_transaction", in_transaction)
    case "committing":
        BatchProducer.commit_transaction = ask_to_commit
    case "committed" | "ticking":
        after(BatchProducer, "commit_transaction", in_transaction)
    case "processing" if action == "dawdle":
        after_a_live_record(lambda: next(occasions) > int(count[0]) or time.sleep(0.03))
    case "processing":
        after_a_live_record(strike)
    case "learning":  # its action is the meter
        Meter.take = break_models
        linking._needs_more = lambda meter, learner, more=linking._needs_more: (
            meter.id == action or more(meter, learner)
        )
    case "snapshotting":
        after(Engine, "snapshot", lambda _: strike())
    case "loading":
        after(Exchange, "restore_meter", lambda _: strike())
    case "replaying" if action == "wait":
        Reader.records = hold_replay
    case "replaying":
        after_each_record(lambda engine: engine.totals.replaying and strike())
    case _:
        sys.exit(f"no such step: {step}")
main()
