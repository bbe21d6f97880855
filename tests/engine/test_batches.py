"""However a log is cut into batches, the engine does what it would with no compiled loop."""

import itertools
import json
import random

import pytest

from metercast.stream._codecs.decode import Decoder
from metercast.stream._codecs.total_records import decode_total_record
from metercast.stream._common.columns import Columns
from metercast.stream._common.total_records import ForTotal
from metercast.stream._engine import Engine, linking
from metercast.stream._engine.learner import Learner
from metercast.stream._engine.tally import Tally
from metercast.stream._settings import Settings
from support import dirty_fleet
from support.engine import DAY, HOUR, MONDAY, order, reading, readings, tick

EXCHANGE_EVERY = 600  # records: totals hear from their members at a commit


class Player:
    def __init__(self, settings=dirty_fleet.SETTINGS, **options):
        self.settings, self.tally = Settings(**settings), Tally()
        self.engine, self.decoder = Engine(self.settings, self.tally, **options), Decoder(self.settings)
        self.messages, self.pauses = [], []

    def one_by_one(self, records, offsets=None, quiet=False):
        for record, offset in zip(records, offsets or itertools.repeat(None), strict=False):
            self.messages += self.engine.process(self.decoder.decode(*record), offset, quiet)

    def in_a_batch(self, records, offsets=None, quiet=False):
        columns = self.decoder.columns(*zip(*records, strict=True))
        for taken, messages in self.engine.play(columns, offsets, quiet):
            self.messages += messages
            self.pauses.append(taken)
        assert self.pauses[-1] == len(records)

    def in_batches(self, chance):
        def take(records, offsets=None, quiet=False):
            first = 0
            while first < len(records):
                cut = slice(first, first := first + chance.choice((1, 2, 7, 70, 500)))
                self.in_a_batch(records[cut], offsets and offsets[cut], quiet)

        return take

    def live_through(self, records, take, with_offsets):
        """Returns all that can be seen of the engine after each stretch."""
        seen, offsets = [], itertools.count(0, 2) if with_offsets else itertools.repeat(None)
        for first in range(0, len(records), EXCHANGE_EVERY):
            stretch = records[first : first + EXCHANGE_EVERY]
            take(stretch, [next(offsets) for _ in stretch] if with_offsets else None)
            while outputs := self.engine.totals.take_outputs():
                for _, _, value in outputs:
                    self.messages += self.engine.process(
                        ForTotal.of(decode_total_record(value)), next(offsets)
                    )
            seen.append(self.seen())
        return seen

    def seen(self):
        engine, tally, (messages, self.messages) = self.engine, self.tally, (self.messages, [])
        return {
            "messages": messages,
            "unsaved": (repr(engine.changed), engine.unsaved_records, sorted(engine.urgent)),
            "checkpoint": engine.checkpoint(),
            "counts": [dict(tally.readings), dict(tally.messages), dict(tally.rejections), tally.suspects],
            "scores": {key: scores.sums.tobytes() for key, scores in tally.scores.items()},
            "snapshots": {meter: engine.snapshot(meter) for meter in engine.meters},
        }


@pytest.fixture
def general_steps(monkeypatch):
    """Counts the steps that the loop did not take."""
    steps, step = [], Learner.step
    monkeypatch.setattr(Learner, "step", lambda self, *given: steps.append(1) or step(self, *given))
    return steps


def without_the_loop(play):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linking, "_needs_more", lambda *_: True)
        return play()


def assert_same(found, expected):
    for part, own in expected.items():
        if part == "messages":
            for one, other in zip(found[part], own, strict=False):
                assert one == other
        assert (part, found[part] == own) == (part, True)


def as_records(bodies):
    return [(None, json.dumps(body).encode()) for body in bodies]


@pytest.mark.parametrize("seed", range(4))
def test_any_split_of_a_dirty_feed_gives_the_same_bytes(seed, general_steps):
    records, plain, batched = dirty_fleet.records(seed), Player(), Player()
    expected = without_the_loop(lambda: plain.live_through(records, plain.one_by_one, seed % 2))
    all_steps = len(general_steps)
    batched.engine.share = (None, 50, 3)[seed % 3]
    found = batched.live_through(records, batched.in_batches(random.Random(seed)), seed % 2)
    for each in zip(found, expected, strict=True):
        assert_same(*each)
    assert len(general_steps) - all_steps < 0.7 * all_steps
    assert {"forecast", "day_ahead", "energy", "alert", "actual", "rejected"} <= plain.tally.messages.keys()


@pytest.mark.parametrize("seed", range(6))
def test_a_take_over_replays_to_its_owners_state(seed):
    """Each meter from its own snapshot on, and with the weather that its station had then."""
    settings = {name: value for name, value in dirty_fleet.SETTINGS.items() if name != "totals"}
    kept = (b"sunny", b"part", b"sky")
    records = [(key, value) for key, value in dirty_fleet.records(seed, 12) if key.startswith(kept)]
    owner, chance, snapshots = Player(settings), random.Random(seed), {}
    for offset, record in enumerate(records):
        owner.one_by_one([record], [offset])
        if owner.engine.meters and chance.random() < 0.03:
            meter = chance.choice(sorted(owner.engine.meters))
            snapshots[meter] = owner.engine.snapshot(meter)
    first = next(iter(owner.engine.changed.values())).first_offset
    stored = [*snapshots.values(), *(entry for _, entry in owner.engine.keepers.take_changes() if entry)]
    plain, batched = Player(settings), Player(settings)
    for heir, snapshot in itertools.product((plain, batched), stored):
        heir.engine.restore(snapshot)
    without_the_loop(lambda: plain.one_by_one(records[first:], range(first, len(records)), quiet=True))
    batched.in_a_batch(records[first:], range(first, len(records)), quiet=True)
    assert len(snapshots) > 2
    assert_same(batched.seen(), plain.seen())


def test_a_meter_that_starts_afresh_within_a_batch_gets_its_new_stations_weather():
    def weather(station, degrees):
        values = [degrees + hour % 7 for hour in range(9 * 24)]
        return {
            "type": "weather",
            "station": station,
            "start": MONDAY,
            "interval_seconds": HOUR,
            "temperature": values,
        }

    both = list(
        itertools.chain(*zip(*(readings(6, interval=HOUR, meter=name) for name in "yx"), strict=True))
    )
    moved = [order("relearn", "x"), {"type": "meter", "meter": "x", "station": "b"}]
    plain, batched = Player({"station": "a"}), Player({"station": "a"})
    for bodies in ([weather("a", 5), weather("b", 15), *both[:60]], [*moved, *both[60:]]):
        plain.one_by_one(as_records(bodies))
        batched.in_a_batch(as_records(bodies))
    assert_same(batched.seen(), plain.seen())


def test_it_holds_only_a_few_records_messages_at_once():
    player = Player({})
    player.in_a_batch(as_records(readings(10)))
    assert max(b - a for a, b in itertools.pairwise([0, *player.pauses])) < 128


def test_an_empty_batch_does_nothing():
    assert list(Player({}).engine.play(Columns.of([]))) == []


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"profile": "compact"},
        {"publish_every": "2h"},
        {"publish_actuals": True},
        {"gate": "11:00"},
        {"scale": 2, "valid_range": [0, 2000]},
        {"station": "sky"},
        {"totals": {"sum": {"meters": ["m"]}}},
    ],
    ids=str,
)
@pytest.mark.parametrize("packed", [False, True])
def test_a_punctual_meter_leaves_the_loop_only_for_its_gate(settings, packed, general_steps):
    bodies = readings(10)
    Player(settings).in_a_batch(as_records([bodies] if packed else bodies))
    assert len(general_steps) <= 10 * 2 * ("gate" in settings) + 4


def test_only_the_wanted_messages_are_written():
    records, options = (
        as_records(readings(0.5, interval=HOUR)),
        {"kinds": ["forecast"], "since": MONDAY + 7 * HOUR},
    )
    plain, batched = Player({}, **options), Player({}, **options)
    plain.one_by_one(records)
    batched.in_a_batch(records)
    assert len(plain.messages) == 5
    assert_same(batched.seen(), plain.seen())


def test_a_watermark_that_a_wrong_clock_has_set_is_given_up_at_the_same_reading():
    records = as_records([*readings(1, MONDAY + 90 * DAY, meter="wrong"), *readings(8)])
    plain, batched = Player({}), Player({})
    plain.one_by_one(records)
    batched.in_a_batch(records)
    assert plain.engine.watermark < MONDAY + 8 * DAY
    assert_same(batched.seen(), plain.seen())


def test_it_pauses_after_a_share_an_alert_and_an_unfinished_tick():
    player = Player({"gate": "11:00", "alerts": {"kinds": ["forecast_error"]}})
    player.in_a_batch(as_records(body for name in "abc" for body in readings(20, meter=name)))
    for meter in "abc":
        player.engine.snapshot(meter)
    later = readings(0.25, MONDAY + 20 * DAY, meter="a")
    player.engine.share, player.pauses = 5, []
    player.in_a_batch(as_records(later))
    assert max(b - a for a, b in itertools.pairwise([0, *player.pauses])) == 5

    player.engine.share, player.pauses = 50, []
    spike = reading(MONDAY + 20 * DAY + HOUR, 900.0, "b")
    player.in_a_batch(as_records([*readings(1 / 24, MONDAY + 20 * DAY, meter="b"), spike, later[0]]))
    assert (player.pauses[0], player.engine.urgent) == (3, {"b"})

    player.engine.share, player.engine.urgent = 2, set()
    columns = player.decoder.columns(
        *zip(*as_records([tick(MONDAY + 20 * DAY + 11 * HOUR), spike]), strict=True)
    )
    assert (next(player.engine.play(columns))[0], player.engine.is_ticking) == (1, True)


@pytest.mark.parametrize("method", ["write_slot", "window"])
def test_an_error_in_one_meter_costs_only_that_record(method, monkeypatch):
    original = getattr(Learner, method)

    def faulty(self, *given):
        if self.meter == "a" and MONDAY + 5 * HOUR in given:
            raise ZeroDivisionError
        return original(self, *given)

    monkeypatch.setattr(Learner, method, faulty)
    records = as_records(itertools.chain(*zip(*(readings(0.5, meter=name) for name in "bac"), strict=True)))
    player, errors = Player({"station": "sky"}), []
    player.engine.on_error = lambda meter, offset, _: errors.append((meter, offset))
    player.in_a_batch(records, range(len(records)))
    [rejected] = [json.loads(value) for kind, _, value in player.messages if kind == "rejected"]
    assert (errors, rejected["reason"], rejected["offset"]) == ([("a", 31)], "model_error", 31)
    assert player.tally.messages["forecast"] == 3 * 23 - 1
    assert player.tally.readings == {"accepted": 3 * 24 - 1, "rejected": 1}
