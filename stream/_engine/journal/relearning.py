"""Takes a learner through its journal: for a working copy, anew after late readings, and to settle."""

import itertools
from collections.abc import Sequence
from typing import Protocol

from metercast.models._facade.compiled import Buffer
from metercast.stream._common.records import Weather
from metercast.stream._engine.accounts import Accounts
from metercast.stream._engine.alerts import Transition, kind_of
from metercast.stream._engine.energy import EnergyForecast
from metercast.stream._engine.group import MeterGroup, Plan
from metercast.stream._engine.journal import Journal, Losses, working_copies
from metercast.stream._engine.outbox import Outbox
from metercast.stream._engine.step import Step

_FEW_MISSING = 1 / 8  # of a journal. From a meter that loses readings, that may be all that comes


class Journaled(Protocol):
    """What this file needs of a learner."""

    accounts: Accounts
    due: tuple[float, int] | None
    group: MeterGroup
    journal: Journal | None
    losses: Losses
    observed: tuple[float, ...]
    origin: int
    plan: Plan
    state: Buffer
    stepped: int

    def current(self) -> Buffer: ...
    def step_model(self, state: Buffer, step: Step) -> int: ...
    def enter(
        self, accounts: Accounts, state: Buffer, step: Step, flags: int
    ) -> tuple[Sequence[EnergyForecast], Sequence[Transition]]: ...
    def announce_weather(self, state: Buffer, weather: Weather) -> None: ...
    def announce(self, transition: Transition, outbox: Outbox) -> None: ...
    def resolve(self, key: str, cause: str, outbox: Outbox) -> None: ...
    def send_energy(self, total: EnergyForecast, outbox: Outbox) -> None: ...


def state_for(learner: Journaled, step: Step, wait: bool, outbox: Outbox) -> Buffer:
    """The models that are to take a new step, which joins the journal if a gap is open."""
    if journal := learner.journal:
        if journal.stale:
            _relearn(learner, journal, outbox)
        _settle(learner, journal, journal.ready(step.start, learner.losses))
    if not learner.journal and wait and step.start - learner.stepped > learner.plan.interval:
        learner.journal = Journal(
            learner.stepped, learner.plan.interval, learner.accounts.copy(learner.group)
        )
    state = learner.current()
    if learner.journal:
        learner.journal.steps.append(step)
    return state


def refresh(learner: Journaled, late: Step, outbox: Outbox) -> bool:
    """Forecast anew from the newest step, now that a gap has closed. Returns whether it could."""
    if not (journal := learner.journal) or learner.origin != learner.stepped:
        return False
    missing, span = journal.missing(), len(journal.steps) * journal.interval
    # Energy and alert messages cannot be taken back, so they wait for the other gaps too.
    if not missing or (learner.losses.any_lately(learner.stepped) and missing <= _FEW_MISSING * span):
        flags = _relearn(learner, journal, outbox)
    else:
        flags = work_through(learner, journal)[1]
    if late.live:
        learner.due, learner.observed = (journal.steps[-1].value, flags), journal.steps[-1].weather
    if not missing:
        _settle(learner, journal, len(journal.steps))
    return True


def give_up(learner: Journaled, outbox: Outbox) -> None:
    """Wait for no gap any longer, so that the learner's `state` is current."""
    if journal := learner.journal:
        if journal.stale:
            _relearn(learner, journal, outbox)
        _settle(learner, journal, len(journal.steps))


def work_through(learner: Journaled, journal: Journal) -> tuple[Buffer, int]:
    """Make the working copy. Also returns its last step's flags."""
    state, flags = learner.state.copy(), 0
    for step in journal.steps:
        flags = learner.step_model(state, step)
        for weather in journal.announced.get(step.start, ()):
            learner.announce_weather(state, weather)
    working_copies.keep(journal, state)
    return state, flags


def _take(
    learner: Journaled, journal: Journal, count: int, state: Buffer, accounts: Accounts
) -> tuple[list[EnergyForecast], list[Transition], int]:
    """Take a journal's oldest steps in full. Also returns the last one's flags."""
    totals: list[EnergyForecast] = []
    transitions: list[Transition] = []
    flags = 0
    for step in itertools.islice(journal.steps, count):
        flags = learner.step_model(state, step)
        opened, changed = learner.enter(accounts, state, step, flags)
        totals += opened
        transitions += changed
        for weather in journal.announced.get(step.start, ()):
            learner.announce_weather(state, weather)
    return totals, transitions, flags


def _relearn(learner: Journaled, journal: Journal, outbox: Outbox) -> int:
    """Take the journal's steps again, in order, and send only what has not been said."""
    state, accounts = learner.state.copy(), journal.settled.copy(learner.group)
    totals, transitions, flags = _take(learner, journal, len(journal.steps), state, accounts)
    for total in totals:
        if (total.period, total.start) in journal.withheld:
            learner.send_energy(total, outbox)
    said = learner.accounts.alerts
    for key, time, _, finding in transitions:
        if time > journal.alerted.get(key, 0) and finding.firing != (key in said.firing):
            learner.announce(said.change(key, time, finding), outbox)
    for key in sorted(said.firing.keys() - accounts.alerts.firing.keys()):
        if kind_of(key) not in ("silent", "overload"):  # the next reading judges those anew
            learner.resolve(key, "readings that came late have cleared it", outbox)
    accounts.alerts.take_over(said)
    learner.accounts, journal.stale, journal.withheld = accounts, False, []
    working_copies.keep(journal, state)
    return flags


def _settle(learner: Journaled, journal: Journal, count: int) -> None:
    if count == len(journal.steps):
        learner.state, learner.journal = learner.current(), None
        working_copies.drop(journal)
    elif count:
        _take(learner, journal, count, learner.state, journal.settled)
        journal.remove(count)
