"""`metercast run`: the exactly-once worker."""

from metercast.stream._worker.process import run_worker

__all__ = ["run_worker"]
