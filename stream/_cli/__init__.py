"""The `metercast` command: data on stdout, logs on stderr, and no traceback for a user's mistake."""

import errno
import gc
import io
import logging
import os
import sys
import zoneinfo

from metercast.stream._cli.app import app
from metercast.stream._errors import UserError


def main() -> None:
    # Nothing here multiplies large matrices, and idle BLAS threads slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # imports make many objects and no garbage, and so do batches
    _use_packaged_zones()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("metercast").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # an id may be in any script
    try:
        _run()
    except UserError as error:
        print(f"metercast: {error}", file=sys.stderr)
        sys.exit(2)


def _run() -> None:
    try:
        app(prog_name="metercast")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try to write the rest as it exits
        raise UserError(f"the output cannot be written: {error.strerror}") from None


def _use_packaged_zones() -> None:
    """Python prefers the system's zone data to the tzdata package, and two machines' may differ."""
    os.environ["PYTHONTZPATH"] = ""  # for the processes that this one starts
    zoneinfo.reset_tzpath(())
    zoneinfo.ZoneInfo.clear_cache()
