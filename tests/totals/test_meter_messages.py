"""`meter` messages, and what is refused: in them, in the settings and in forged records."""

import json

import pytest

from metercast.stream import UserError, load_settings
from support.engine import DAY, HOUR, MONDAY, Stream, of_type, reading, warmed
from support.totals import NAMES, Partitions, feeder, fleet, hours, listing


def refusals(partitions):
    return [
        (each["meter"], each["reason"], each["detail"]) for each in of_type("rejected", partitions.messages)
    ]


def test_messages_alone_can_make_totals():
    records = [listing(meter, part_of=["sub-a" if meter < "feeder-3" else "sub-b"]) for meter in NAMES]
    records += [listing(name, part_of="north", rating=900) for name in ("sub-a", "sub-b")]
    partitions = Partitions()
    partitions.write(records + fleet(hours(0, 1)))
    newest = partitions.run().of("north")[-1]
    assert newest["actual"] == pytest.approx(sum(feeder(meter, MONDAY + 23 * HOUR) for meter in NAMES))
    assert (len(partitions.of("north")), newest["member_count"]) == (23, 2)
    assert partitions.of("sub-a")[-1]["rating"] == 900


def test_a_field_left_out_is_unchanged_and_null_goes_back_to_the_settings():
    partitions = Partitions(totals={"north": {"meters": ["feeder-*"]}}, alerts={"rating": 9000})
    partitions.live(fleet(hours(0, 0.25)))
    seen = []
    changes = (
        {"part_of": ["a", "b"], "rating": 7},
        {"rating": 8},
        {"part_of": []},
        {"part_of": None, "rating": None},
    )
    for time, facts in zip(hours(0.25, 1), changes, strict=False):
        partitions.live([listing("feeder-1", **facts)]).restart()
        newest = partitions.live(fleet([time])).of("feeder-1")[-1]
        seen.append((newest.get("part_of"), newest["rating"]))
    assert seen == [(["a", "b"], 7), (["a", "b"], 8), (None, 8), (["north"], 9000)]


def test_a_rating_fires_and_resolves_the_limit_alert_with_no_restart():
    stream, now = warmed(9, profile="compact")
    [alert] = stream.alerts(listing("m", rating=450), reading(now))
    assert (alert["kind"], alert["limit"]) == ("limit", 450)
    later = [reading(time) for time in range(now + 1800, now + DAY // 4, 1800)]
    assert [each["state"] for each in stream.alerts(listing("m", rating=None), *later)] == ["resolved"]


@pytest.mark.parametrize(
    "facts",
    [
        {},
        {"rating": 0},
        {"rating": True},
        {"rating": "NaN"},
        {"part_of": [""]},
        {"part_of": ""},
        {"part_of": {"a": 1}},
        {"part_of": ["x" * 300]},
        {"part_of": list("abcdefghijklmnopq")},
        {"station": "a\nb"},
        {"part_of": ["a"], "rating": -1},
    ],
    ids=lambda facts: str(facts)[:40],
)
def test_a_bad_message_changes_nothing(facts):
    stream = Stream()
    assert stream.reasons(listing("m", **facts)) == ["bad_meter"]
    assert not stream.engine.meters


def test_a_reading_may_have_the_type_meter():
    stream = Stream(profile="compact", interval="30m")
    assert stream.forecasts(reading(MONDAY, 5, type="meter"))[0]["actual"] == 5


@pytest.mark.parametrize("names", ["a", "ab", "abc"])
def test_the_message_that_closes_a_cycle_is_refused_by_name(names):
    partitions = Partitions().live([listing(meter, part_of=["a"]) for meter in NAMES])
    partitions.live(
        [listing(name, part_of=[above]) for name, above in zip(names, names[1:] + "z", strict=True)]
    )
    partitions.live([listing(names[-1], part_of=["a"]), *fleet(hours(0, 0.5))])
    [(meter, reason, detail)] = refusals(partitions)
    assert (meter, reason) == (names[-1], "bad_total")
    assert detail.endswith(" in ".join(map(repr, names[-1] + names)))
    for name in (*names, "z"):
        assert partitions.of(name)[-1]["actual"] == partitions.of("a")[-1]["actual"]


def test_a_cycle_through_the_settings_and_a_message_is_refused():
    partitions = Partitions(totals={"north": {"meters": ["sub-*"]}})
    partitions.write([listing("feeder-1", part_of=["sub-a"]), listing("north", part_of=["sub-a"])])
    partitions.run().live(fleet(hours(0, 0.5), NAMES[:1]))
    assert refusals(partitions)[0][2].endswith("'north' in 'sub-a' in 'north'")
    assert partitions.of("north")[-1]["actual"] == feeder("feeder-1", MONDAY + 11 * HOUR)


def test_a_meter_with_readings_cannot_be_a_total_nor_a_total_have_readings():
    partitions = Partitions(totals={"north": {"meters": NAMES}}).live(fleet(hours(0, 0.25)))
    partitions.live(
        [listing("feeder-1", part_of=["feeder-2"]), reading(MONDAY, 1, "north"), *fleet(hours(0.25, 0.5))]
    )
    assert sorted(each[:2] for each in refusals(partitions)) == [
        ("feeder-2", "bad_total"),
        ("north", "bad_total"),
    ]
    assert partitions.of("feeder-2")[-1]["actual"] == feeder("feeder-2", MONDAY + 11 * HOUR)


def test_a_name_that_was_made_a_total_by_mistake_can_have_readings_again():
    partitions = Partitions().live(
        [listing("feeder-1", part_of=["feeder-2"]), listing("feeder-1", part_of=None)]
    )
    for number in range(3):
        partitions.kill(number)
    for number in list(range(3)) * 3:
        partitions.commit(number)
    assert not any(partitions.commit(number) for number in range(3))
    assert len(partitions.live(fleet(hours(0, 0.25))).of("feeder-2")) == 5


def test_members_in_unlike_units_are_left_out():
    groups = {"a": {"meters": NAMES[:4], "unit": "kW"}, "b": {"meters": NAMES[4:], "unit": "MW"}}
    partitions = Partitions(groups=groups).live([listing(meter, part_of=["north"]) for meter in NAMES[:4]])
    partitions.live(fleet(hours(0, 0.25)))
    partitions.live([listing("feeder-5", part_of=["north"]), *fleet(hours(0.25, 0.5))])
    detail = "the total is in kW, so its members in MW, such as 'feeder-5', are left out"
    assert refusals(partitions) == [("north", "bad_total", detail)]
    assert partitions.of("north")[-1]["actual"] == pytest.approx(
        sum(feeder(m, MONDAY + 11 * HOUR) for m in NAMES[:4])
    )
    stream = Stream(unit="kW", groups={"b": groups["b"]})
    assert stream.reasons(listing("feeder-5", part_of=["north"])) == ["bad_total"]


def test_a_message_for_a_total_finds_it_from_any_partition():
    partitions = Partitions(totals={"north": {"meters": NAMES}})
    partitions.logs[partitions.home("north") - 1].append(json.dumps(listing("north", rating=5)).encode())
    assert partitions.live(fleet(hours(0, 0.25))).of("north")[-1]["rating"] == 5
    assert sum("north" in engine.meters for engine in partitions.engines) == 1


def test_a_total_stored_on_another_partition_than_its_own_is_named():
    partitions = Partitions(totals={"north": {"meters": NAMES}}).live(fleet(hours(0, 0.25)))
    home = partitions.home("north")
    with pytest.raises(UserError, match=r"the total 'north' is stored on partition .* `partitioner`"):
        partitions.engines[home - 1].restore(partitions.engines[home].snapshot("north"))


@pytest.mark.parametrize(
    "fields",
    [
        '"cells":[[0,1,0,[1,1,1,1,1,1,1]]]',
        '"cells":[[0,1,60,[1]]]',
        '"cells":[[0,1,60,[1e300,1,1,1,1,1,1]]]',
        '"standing":{"partition":-1,"through":0}',
        '"changes":7',
    ],
)
def test_a_malformed_part_is_rejected(fields):
    assert Stream().reasons(f'{{"meter":"north",{fields},"type":"total_part"}}'.encode()) == ["bad_total"]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('[totals.a]\nmeters = ["a"]', "cycle: 'a' in 'a'"),
        ('[totals.a]\nmeters = ["b"]\n[totals.b]\nsubtract = ["a"]', "cycle: '(a|b)' in '(a|b)' in '(a|b)'"),
        ('[totals.a1]\nmeters = ["b*"]\n[totals.b1]\nmeters = ["a*"]', "cycle: .*'b1'"),
        ('[totals.a]\nmeters = ["m"]\nsubtract = ["m"]', "'m' is in both"),
        ('[totals.a]\nmeter = ["m"]', "unknown setting 'totals.a.meter'"),
        ('[totals.a]\nwait = "8d"', "totals.a.wait"),
        ('[totals.""]', "cannot be a meter's id"),
        (
            'unit = "kW"\n[totals.a]\nmeters = ["f-*"]\n[groups.big]\nmeters = ["f-9*"]\nunit = "MW"',
            r"'a' is in kW and 'f-9\*' in MW",
        ),
    ],
)
def test_bad_settings_are_refused_by_name(tmp_path, text, fault):
    (path := tmp_path / "settings.toml").write_text(text)
    with pytest.raises(UserError, match=fault):
        load_settings(path)
