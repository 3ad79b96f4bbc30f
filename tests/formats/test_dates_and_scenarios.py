"""Dates in formulas, and the models that scenarios and saved files make of a model file."""

from importlib.resources import files

import numpy as np
import pytest
import yaml

from psoapps import InputError
from psoapps.formats.forecast_models import ForecastRequest, set_up_forecast
from psoapps.formats.loading import load_estimation_problem
from psoapps.formats.model_file.saving import as_yaml
from psoapps.formats.model_file.scenario import read_scenarios
from psoapps.formats.times import read_times
from psoapps.inputs.series.axis import TimeAxis

DECAY = {
    "equations": {"y": "-k * y * c"},
    "initial": {"y": 1},
    "parameters": {"k": {"start": 1}},
    "constants": {"c": 1},
}
DATED = {"date": ["2021-05-01", "2021-05-10", "2021-06-01"], "y": [1, 2, 3]}
TIMED = {"t": [0, 1, 2], "y": [1, 2, 3]}


def loaded(model, data=DATED, **settings):
    return load_estimation_problem(model, [data], {}, settings)


def forecast_model(fit, **scenario):
    scenarios = read_scenarios({"other": scenario} if scenario else None, {})
    return set_up_forecast(fit, None, ForecastRequest("0:40:1", scenarios)).models[-1]


@pytest.mark.parametrize(
    "keys",
    [
        {"constants": {"c": "20/05/2021"}},
        {"let": {"later": "t > 2021-05-20"}},
        {"let": {"day": "2021-05-20"}},
        {"where": "t < 2021/5/20"},
        {"events": {"when": "t >= 20-05-2021", "set": {"y": 0}}},
        {"events": {"when": "t >= 1", "set": {"y": "2021-05-20"}}},
        {"doses": {"state": "y", "amount": 1, "time": [1, "20/05/21"]}},
    ],
)
def test_a_date_is_never_read_as_arithmetic(keys):
    with pytest.raises(InputError, match="looks like a date"):
        loaded(DECAY | keys)


def test_nor_is_one_in_a_setting_or_a_scenario():
    with pytest.raises(InputError, match="--set c: 20/05/2021 looks like a date"):
        loaded(DECAY, c="20/05/2021")
    with pytest.raises(InputError, match="20/05/2021 looks like a date"):
        forecast_model(loaded(DECAY), **{"from": "20/05/2021", "set": {"c": 2}})


@pytest.mark.parametrize(
    ("text", "time"),
    [("2021-05-20", 19), ('date("20/05/2021")', 19), ("2021 - 5 - 20", 1996), ("12 * c", 2 / 12)],
)
def test_marked_dates_and_plain_arithmetic_keep_their_values(text, time):
    keys = {"constants": {"c": "20/24/60"}, "doses": {"state": "y", "amount": 1, "time": text}}
    [dose] = loaded(DECAY | keys).model.experiments[0].events
    assert dose.time == pytest.approx(time)


def test_a_scenarios_event_may_name_a_condition_of_the_model():
    fit = loaded(DECAY | {"let": {"low": "y < 0.5"}}, TIMED)
    [trigger] = forecast_model(fit, events={"when": "low", "set": {"y": 1}}).model.triggers
    assert trigger.condition.operation == "<"


def test_a_prediction_gives_an_sbml_models_derived_quantities_their_fitted_meaning():
    pytest.importorskip("libsbml", reason="needs the petab extra")
    keys = {
        "sbml": str(files("psoapps.configs") / "petab" / "conversion.xml"),
        "parameters": {"A": {"start": 1}},
        "constants": {"k1": 1, "k2": 1, "most": 5},
        "constraints": {"small": "A <= most"},
        "observe": {"y": "B"},
        "derived": {"twice": "2 * A"},  # This is twice the initial value, and not the state.
    }
    forecast = forecast_model(loaded(keys, TIMED))
    [twice] = [each.output.term for each in forecast.variables if each.name == "twice"]
    inputs = forecast.model.inputs_at(np.full((1, len(forecast.model.parameters)), 3.0))[0]
    assert forecast.model.function([twice])(inputs).item() == 6


def test_a_saved_model_keeps_names_that_look_like_numbers():
    keys = {"title": "1.10", "constants": {"c": {"column": "01"}, "d": 1}, "let": {"e": "d"}}
    fit = loaded(DECAY | keys | {"observe": {"y": "y * e"}}, TIMED | {"01": [2, 2, 2]}, d=3)
    saved = yaml.safe_load(as_yaml(fit.provenance.file))
    assert saved["title"] == "1.10"
    assert saved["constants"] == {"c": {"column": "01"}, "d": 3}


def test_times_are_one_list_of_finite_numbers():
    assert np.isfinite(read_times("0:1e308:5e307", TimeAxis())).all()
    with pytest.raises(InputError, match="one list"):
        read_times([[1, 2], [3]], TimeAxis())


def test_a_scenario_starts_at_a_finite_time():
    fit = loaded(DECAY | {"doses": {"state": "y", "amount": 1, "time": 0, "every": 0.5}}, TIMED)
    [doses] = forecast_model(fit, **{"from": 1e308, "doses": []}).model.experiments[0].events
    assert doses.count == np.inf
    with pytest.raises(InputError, match="`from` comes to inf"):
        forecast_model(fit, **{"from": "1/0", "doses": []})
