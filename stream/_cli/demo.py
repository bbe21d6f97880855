"""`metercast demo`."""

from typing import Annotated

import typer

from metercast.stream._cli.serving import PAGE_ADDRESS, read_address, read_seconds, until_interrupted
from metercast.stream._errors import UserError

_METRICS_ADDRESS = "127.0.0.1:9464"


def demo(
    duration: Annotated[
        str | None, typer.Option(metavar="SECONDS", help="Stop this long after the meters have warmed.")
    ] = None,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help=f"For the page. Default: {PAGE_ADDRESS}, or a free port."),
    ] = None,
    metrics_address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help=f"For /metrics. Default: {_METRICS_ADDRESS}, or a free port."),
    ] = None,
    feed_to: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT,…", help="Only send the demo's readings, to these brokers of yours."),
    ] = None,
) -> None:
    """See it work: an embedded broker, a worker, a feed with a scripted fault, and the live page."""
    seconds = None if duration is None else read_seconds("--duration", duration)
    with until_interrupted():
        if feed_to is not None:
            if address or metrics_address:
                raise UserError("--feed-to serves nothing; leave out --address and --metrics-address")
            from metercast.stream._demo.feed import feed_alone
            from metercast.stream._settings.load import load_settings

            feed_alone(load_settings(bootstrap_servers=feed_to), seconds)
        else:
            from metercast.stream._demo.show import run_demo

            page = _choose("--address", address, PAGE_ADDRESS)
            run_demo(page, _choose("--metrics-address", metrics_address, _METRICS_ADDRESS), seconds)


def _choose(flag: str, wanted: str | None, default: str) -> tuple[str, int]:
    """A default that is busy gives way to a free port. An address that was asked for must be had."""
    from metercast.stream._demo.process import free_port

    host, port = read_address(flag, wanted or default)
    try:
        return host, free_port(host, port)
    except OSError as error:
        if wanted:
            raise UserError(f"cannot listen on {wanted} ({error.strerror}); choose another {flag}") from None
    typer.echo(f"{default} is busy, so the demo takes a free port.", err=True)
    return host, free_port(host)
