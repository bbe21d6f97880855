"""Whether the engine still gives the bytes of another commit: `python tests/engine/same_as_before.py COMMIT`.

For a change that must alter no result. That commit takes records one by one, and this tree in batches.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from metercast.stream._codecs.decode import Decoder
from metercast.stream._codecs.total_records import decode_total_record
from metercast.stream._common.total_records import ForTotal
from metercast.stream._engine import Engine
from metercast.stream._engine.tally import Tally
from metercast.stream._settings import Settings
from support import dirty_fleet, released_source

BATCH = 200


def digest(seed, in_batches):
    settings, tally, found = Settings(**dirty_fleet.SETTINGS), Tally(), []
    engine, decoder, records = Engine(settings, tally), Decoder(settings), dirty_fleet.records(seed, 25)
    for first in range(0, len(records), BATCH):
        batch = records[first : first + BATCH]
        if in_batches:
            given = [messages for _, messages in engine.play(decoder.columns(*zip(*batch, strict=True)))]
        else:
            given = [engine.process(decoder.decode(*record)) for record in batch]
        while outputs := engine.totals.take_outputs():
            given += [engine.process(ForTotal.of(decode_total_record(value))) for _, _, value in outputs]
        found += [value for messages in given for _, _, value in messages]
    count = len(found)
    found += [engine.snapshot(meter) for meter in sorted(engine.meters)]
    found += [scores.sums.tobytes() for _, scores in sorted(tally.scores.items())]
    return f"seed {seed}: {count} messages, {hashlib.sha256(b''.join(found)).hexdigest()}"


if __name__ == "__main__":
    commit, seeds = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 20
    if commit == "-":
        sys.exit(print(*(digest(seed, False) for seed in range(seeds)), sep="\n"))
    environment = os.environ | {"PYTHONPATH": str(released_source(commit))}
    before = subprocess.check_output([sys.executable, __file__, "-", str(seeds)], env=environment, text=True)
    differing = [line for seed, line in enumerate(before.splitlines()) if line != digest(seed, True)]
    sys.exit("\n".join(["these differ:", *differing]) if differing else print(before + "all the same"))
