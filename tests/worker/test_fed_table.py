"""A table's inputs, through `feed` and a worker."""

from datetime import timedelta

from support import json_lines, metercast
from support.histories import history, write_csv
from support.kafka import read_messages


def test_a_worker_gives_the_schedules_of_a_replay(apache_kafka, workers, tmp_path):
    pairs = enumerate(history(20, step=timedelta(hours=1)))
    rows = [
        (time, load - 9 * (n % 7 > 4) if n < 18 * 24 else "", int(n % 7 > 4), load)
        for n, (time, load) in pairs
    ]
    file = write_csv(tmp_path / "site.csv", rows, ("timestamp", "value", "price", "tso"))
    flags = [
        "--inputs",
        "price",
        "--external-members",
        "tso",
        "--scale",
        2,
        "--gate",
        "11:00",
        "--publish-members",
    ]
    workers.start(*flags).wait_until_ready()

    assert metercast("feed", file, *workers.flags, *flags).returncode == 0

    expected = json_lines(metercast("replay", file, *flags, "--emit", "day_ahead").stdout)
    assert read_messages(apache_kafka, f"{workers.prefix}.day_ahead", 18) == expected
    assert None not in expected[-1]["members"]["tso"]
