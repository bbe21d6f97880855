"""Plays one meter's records, and stops only after those that a backtest has to look at."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.columns import Columns
from metercast.stream._common.records import Decoded
from metercast.stream._engine import Engine, Output
from metercast.stream._offline.backtest.series import LoadSeries
from metercast.stream._offline.batches import part, play_batch
from metercast.stream._settings.meter import input_names


def watch(
    engine: Engine,
    batches: Iterable[Columns],
    series: LoadSeries,
    cells: NDArray[np.int64],
    with_inputs: bool,
) -> Iterator[tuple[Decoded, list[Output]]]:
    """Yields each record that may step the meter to one of `cells`, while the models' outputs are its own.

    Also yields all that is no punctual reading; and `with_inputs`, every record of a meter that has some.
    """
    unseen: set[int] = set()
    if not (with_inputs and input_names(series.settings)):
        stamps, starts = series.punctual
        unseen.update(stamps[~np.isin(starts, series.time[cells])].tolist())
    for batch in batches:
        rows, taken = enumerate(zip(batch.meters, batch.times.tolist(), strict=True)), 0
        for row in [row for row, (meter, time) in rows if not (meter and time in unseen)]:
            _pass_over(engine, batch, taken, row)
            record, taken = batch.record(row), row + 1
            yield record, engine.process(record)
        _pass_over(engine, batch, taken, len(batch.meters))


def _pass_over(engine: Engine, batch: Columns, start: int, end: int) -> None:
    if start < end:  # to a total, quiet means a replay
        play_batch(engine, part(batch, start, end), quiet=not engine.totals.in_use)
