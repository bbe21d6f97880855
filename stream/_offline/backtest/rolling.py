"""Plays one meter's records through the production engine, and keeps the forecasts at the origins."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import model_names
from metercast.stream._common.columns import Columns
from metercast.stream._common.ratings import DIRECTIONS, FLOWS
from metercast.stream._common.times import DAY
from metercast.stream._engine.briefs import ratings_ahead
from metercast.stream._engine.learner import Learner
from metercast.stream._offline.backtest.input_notes import InputNotes
from metercast.stream._offline.backtest.overloads import note_overloads
from metercast.stream._offline.backtest.series import LoadSeries
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._offline.backtest.watching import WatchedEngine


def forecast_origins(
    batches: Iterable[Columns], series: LoadSeries, origins: NDArray[np.int64], with_inputs: bool = False
) -> Trial:
    own, horizon = series.settings, series.horizon
    names, shape = (*model_names(own.profile), *own.external_members), (len(origins), horizon)
    members = np.full((len(names), *shape), np.nan, np.float32)
    quantiles = np.full((len(own.quantiles), *shape), np.nan, np.float32)
    by_name, by_level = zip(names, members, strict=True), zip(own.quantiles, quantiles, strict=True)
    trial = Trial(
        series, origins, own.model, dict(by_name), dict(by_level), external=set(own.external_members)
    )
    notes = InputNotes(series) if with_inputs else None
    waiting = {time: row for row, time in enumerate(series.time[origins].tolist())}
    published, outside = names.index(own.model), len(model_names(own.profile))

    def look(learner: Learner | None, *_: object) -> None:
        if not learner:
            return
        if notes:
            notes.take(learner)
        row, model = waiting.pop(learner.origin, None), learner.plan.model
        if row is None or model.spec.interval != series.interval:
            return
        forecast = model.forecast[:, :horizon]  # a gate makes the model's own horizon longer
        members[:outside, row] = model.members[:, :horizon]
        members[outside:, row] = model.external[:, :horizon]
        members[published, row] = forecast[0]
        quantiles[:, row] = forecast[1:]
        if notes:
            notes.keep(int(origins[row]))
        if learner.rated:
            _note_risks(trial, row, learner)
        if learner.origin - next(reversed(trial.weights), 0) >= DAY:
            note_weights(trial, learner)

    engine = WatchedEngine(
        series, (), look
    )  # the arrays that a message would be written from are read in place
    engine.watch(batches, origins, with_inputs)
    note_weather(trial, engine)
    if notes:
        notes.hand_to(trial)
    return trial


def _note_risks(trial: Trial, row: int, learner: Learner) -> None:
    """The learner has assessed its forecast already, for its gauges."""
    series, said = trial.series, {direction: probability for direction, probability, _ in learner.risks}
    ratings = ratings_ahead(learner.rating, learner.later, learner.origin, series.interval, series.horizon)
    risks = {flow: {"probability": said.get(DIRECTIONS[sign], np.nan)} for flow, sign in FLOWS.items()}
    note_overloads(trial, row, {**learner.labels, **risks, "rating": ratings})


def note_weather(trial: Trial, engine: WatchedEngine) -> None:
    series, learner = trial.series, engine.learner
    if learner and (station := engine.stations.by_name.get(learner.station or "")):
        trial.station_weather = station.resampled(int(series.time[0]), series.interval, len(series.time))


def note_weights(trial: Trial, learner: Learner) -> None:
    model = learner.plan.model
    trial.weights[learner.origin], trial.anchors = dict(model.weights(learner.current())), model.leads
