from metercast.models import Ensemble
from metercast.models._library import ensemble
from metercast.models._meter import MeterModel


def test_a_forecast_survives_other_threads_filling_the_cache_in_mid_step(monkeypatch):
    def step(*arguments, original=MeterModel.step):
        ensemble._thread_model.cache_clear()
        return original(*arguments)

    model = Ensemble(profile="compact")
    model.learn_one(100)
    monkeypatch.setattr(MeterModel, "step", step)
    assert model.forecast(2) == [100, 100]
