"""`metercast sink`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metercast.stream._cli.flags import Flags, flag, with_settings
from metercast.stream._cli.kafka_flags import KAFKA_FLAGS, LOG_FLAGS
from metercast.stream._cli.record_flags import DATABASE_FLAGS
from metercast.stream._cli.serving import until_interrupted

if TYPE_CHECKING:
    from metercast.stream._settings import Settings

_SINK_FLAGS: Flags = (
    flag("retention", "DURATION", "Delete older days, such as 400d. Default: keep all.", "The record"),
    flag("forecasts_every", "DURATION", "Keep one forecast in each, or none. Default: 6h.", "The record"),
)


@with_settings(DATABASE_FLAGS, _SINK_FLAGS, LOG_FLAGS, KAFKA_FLAGS)
def sink(
    settings: "Settings",
    once: Annotated[bool, typer.Option("--once", help="Copy what the topics hold now, and stop.")] = False,
) -> None:
    """Copy schedules, actuals, alerts and thinned forecasts into SQL tables, each exactly once."""
    with until_interrupted():
        from metercast.stream._record.sink import Sink
        from metercast.stream._worker.logs import configure_logs

        configure_logs(settings)
        Sink(settings, once).run()
