"""Spreads work over the cores, with the results, errors and log that one core would give."""

import gc
import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from metercast.models._facade.compiled import on_compile
from metercast.stream._common.memory import measure_memory
from metercast.stream._common.progress import Bar
from metercast.stream._errors import UserError

Task = TypeVar("Task")
Result = TypeVar("Result")
_Answer = tuple[Any, list[logging.LogRecord]] | None  # a result and its log, or None to hand the task back

_FEWEST_READINGS = 20_000  # about a second's work
_TASKS_AHEAD = 2  # for each core, so that few results wait for a slow one


def cores_for(readings: int) -> int:
    """Ask before a progress bar starts its thread.

    Children are forked: they share the input and the loaded kernels, and do not run the user's script again.
    That is safe only on Linux, and with no other thread.
    """
    if sys.platform != "linux" or readings < _FEWEST_READINGS:
        return 1
    if threading.active_count() > 1 or multiprocessing.current_process().daemon:
        return 1
    return min([len(os.sched_getaffinity(0)), *cgroup_quotas()])


def cgroup_quotas(root: Path = Path("/")) -> Iterator[int]:
    """In cores, of this process's cgroup and those above it."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            for folder in (Path(path.lstrip("/")), *Path(path.lstrip("/")).parents):
                with suppress(OSError, ValueError):  # "max" is no limit, and nor is -1
                    texts = ((root / "sys/fs/cgroup" / controllers / folder / f).read_text() for f in files)
                    quota, period = map(int, " ".join(texts).split())
                    if quota > 0:
                        yield math.ceil(quota / period)


def in_order(
    work: Callable[[Task, Bar], Result], tasks: Sequence[Task], cores: int, bar: Bar
) -> Generator[Result, None, None]:
    """Each task's result, which must pickle. `work` may log, but change nothing outside. Close it when done.

    A child that meets an error, a warning or a kernel to compile hands its task back to this process.
    """
    done = 0
    while done < len(tasks):
        if (count := min(cores, len(tasks) - done)) > 1 and (count := min(count, _copies_that_fit())) > 1:
            with closing(_Children(work, tasks, bar)) as children:
                if not children.start(count):
                    cores = 1
                for result in children.results(done) if cores > 1 else ():
                    done += 1
                    yield result
        if done < len(tasks):
            yield work(tasks[done], bar)
            done += 1


def _copies_that_fit() -> int:
    """A child may come to need as much as this process ever has."""
    import resource

    return measure_memory().free // (1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


class _Children:
    """concurrent.futures would leave orphans, finish its tasks after Ctrl-C, and hang on half a result."""

    def __init__(self, work: Callable[[Any, Bar], Any], tasks: Sequence[Any], bar: Bar) -> None:
        self._work, self._tasks, self._bar = work, tasks, bar
        self._processes: dict[Connection, BaseProcess] = {}

    def start(self, count: int) -> bool:
        """Returns whether the system allowed it."""
        # Ctrl-C stays blocked in the children, since this process ends them.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            for _ in range(count):
                ours, theirs = multiprocessing.Pipe()
                with theirs:
                    fork = multiprocessing.get_context("fork")
                    process = fork.Process(target=_serve, args=(self._work, self._tasks, theirs), daemon=True)
                    process.start()
                self._processes[ours] = process
        except OSError:
            return False
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return True

    def results(self, first: int) -> Iterator[Any]:
        """From that task on, up to one that is handed back."""
        busy: dict[Connection, int] = {}
        answers: dict[int, _Answer] = {}
        given = first
        for wanted in range(first, len(self._tasks)):
            while wanted not in answers:
                end = min(wanted + _TASKS_AHEAD * len(self._processes), len(self._tasks))
                for pipe in [pipe for pipe in self._processes if pipe not in busy][: end - given]:
                    with suppress(OSError):  # its end is told below
                        pipe.send(given)
                    busy[pipe], given = given, given + 1
                ready = wait(list(busy))
                for pipe in [pipe for pipe in busy if pipe in ready]:
                    if isinstance(message := self._receive(pipe), dict):
                        self._bar.advance(message["advance"])
                    else:
                        answers[busy.pop(pipe)] = message
            if not (answer := answers.pop(wanted)):
                return
            for record in answer[1]:
                logging.getLogger(record.name).handle(record)
            yield answer[0]

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
        for pipe, process in self._processes.items():
            process.join()
            pipe.close()

    def _receive(self, pipe: Connection) -> Any:
        try:
            return pipe.recv()
        except (EOFError, OSError):
            (process := self._processes[pipe]).join()
            code = process.exitcode or 0
            cause = f"signal {-code}" if code < 0 else f"status {code}"
            raise UserError(
                f"a process that shared the work ended with {cause}; "
                "if memory ran out, use one core, as `taskset -c 0 metercast ...` does"
            ) from None


def _serve(work: Callable[[Any, Bar], Any], tasks: Sequence[Any], pipe: Connection) -> NoReturn:
    """A child's whole life. It writes only to its pipe, and so spoils no buffer that it has inherited."""
    try:
        gc.freeze()  # or a collection would copy every page of the parent's objects
        threading.Thread(target=_end_with_parent, daemon=True).start()
        records: list[logging.LogRecord] = []
        logging.Logger.handle = lambda _, record: records.append(record)  # type: ignore[method-assign,assignment]
        warnings.showwarning = _hand_back
        on_compile(_hand_back)
        bar = Bar(lambda **change: pipe.send(change))
        while True:
            task = tasks[pipe.recv()]
            try:
                pipe.send((work(task, bar), records))
            except Exception:
                pipe.send(None)
            records.clear()
    finally:
        os._exit(1)


def _hand_back(*_: object, **__: object) -> NoReturn:
    raise RuntimeError("this is for the parent to do")


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    os._exit(1)
