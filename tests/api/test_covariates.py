import json
import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe, space_file, wave

import tspo

DAYS = 400


def shop(useless=0):
    """A promotion is worth 20 times the noise."""
    promo = (np.random.default_rng(1).random(DAYS + 14) < 0.15).astype(float)
    frame = dated(100 + 5 * wave(DAYS + 14, 7) + 20 * promo + noise(DAYS + 14), "D").to_frame().assign(promo=promo)
    return frame.assign(**{f"junk{i}": noise(DAYS + 14, 10 + i) for i in range(useless)})


def with_open_end(frame):
    return frame.assign(y=frame["y"].where(np.arange(len(frame)) < DAYS))


def error(table, frame):
    return np.abs(table["forecast"].to_numpy() - frame["y"].to_numpy()[DAYS:]).mean()


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    space = space_file(tmp_path_factory.mktemp("space"))
    return tspo.search(shop()[:DAYS], generations=1, space=space, covariates="promo", future=shop()[["promo"]][DAYS:])


def test_a_search_forecasts_promotions_within_twice_the_noise(searched):
    assert error(searched.forecast, shop()) < 2 * np.abs(noise(DAYS + 14)[DAYS:]).mean()


def test_useless_covariates_change_nothing():
    plain, cluttered = (tspo.forecast(with_open_end(f), covariates=list(f.columns[1:])) for f in (shop(), shop(10)))
    assert error(plain, shop()) < 1.5
    assert cluttered["forecast"].to_numpy() == pytest.approx(plain["forecast"].to_numpy())


def test_predict_takes_another_future(searched):
    pipeline = pickle.loads(pickle.dumps(searched.pipeline))
    never, always = (pipeline.predict(14, future=shop()[["promo"]][DAYS:].assign(promo=each)) for each in (0.0, 1.0))
    assert (always["forecast"] - never["forecast"]).to_numpy() == pytest.approx(20, abs=2)


def test_a_future_that_is_too_short_is_refused_with_the_remedy(searched):
    with pytest.raises(tspo.InputError, match=r"'promo' is known for 14 of the 20 steps.*--horizon 14"):
        searched.pipeline.predict(20)


def test_a_refit_finds_its_covariates_and_asks_for_their_future(searched):
    refitted = searched.pipeline.refit(shop()[:DAYS])
    with pytest.raises(tspo.InputError, match="--future"):
        refitted.predict()
    pd.testing.assert_frame_equal(refitted.predict(future=shop()[["promo"]][DAYS:]), searched.forecast)


def test_a_categorical_covariate_has_an_effect_for_each_category():
    kind = np.random.default_rng(0).choice(["none", "flyer", "tv"], DAYS + 14)
    effect = pd.Series(kind).map({"none": 0, "flyer": 8, "tv": -15}).to_numpy()
    frame = dated(100 + effect + noise(DAYS + 14), "D").to_frame().assign(kind=kind)
    assert error(tspo.forecast(with_open_end(frame), covariates="kind"), frame) < 1.5


def test_a_covariate_without_a_future_enters_through_its_lag():
    lead = noise(DAYS + 19, 3)
    frame = dated(100 + 10 * lead[:-5] + 0.2 * noise(DAYS + 14), "D").to_frame().assign(orders=lead[5:])
    table = tspo.forecast(frame[:DAYS], horizon=5, covariates="orders")
    assert table["forecast"].to_numpy() == pytest.approx(frame["y"].to_numpy()[DAYS : DAYS + 5], abs=1.5)


@pytest.mark.parametrize("model", ["arima", "ridge"])
def test_a_covariate_is_a_feature_for_learners_and_arima(model, tmp_path):
    individual = {"model": model, "features": ["covariate:0:promo", "fourier"]}
    pipeline = recipe(tmp_path, [individual], 14, regress=False, inputs={"ahead": ["promo"]})
    assert error(pipeline.refit(with_open_end(shop())).predict(), shop()) < 1.5


@pytest.mark.parametrize("kind", ["ahead", "lagged"])
@pytest.mark.parametrize("regress", [True, False])
def test_no_look_ahead_through_covariates(kind, regress, tmp_path):
    individual = {"model": "ridge", "features": ["lags", "covariates", "covariate:1:promo"]}
    pipeline = recipe(tmp_path, [individual], 7, regress=regress, inputs={kind: ["promo"]})
    cut, altered = DAYS, shop()
    altered.iloc[cut:, 0] *= -3
    altered.iloc[cut + 7 * (kind == "ahead") :, 1] += 5
    first, second = (tspo.backtest(each, pipeline, folds=2)["forecast"] for each in (shop(), altered))
    assert np.array_equal(first[:7], second[:7])
    assert not np.array_equal(first[7:], second[7:])


def test_holidays_and_the_day_after_are_forecast():
    days = pd.date_range("2019-01-01", "2023-06-14")
    calendar = holidays.country_holidays("DE", "BY", years=range(2018, 2024))
    on, after = (np.array([day in calendar for day in days - pd.Timedelta(days=back)]) for back in (0, 1))
    series = pd.Series(100 - 40 * on - 10 * (after & ~on) + noise(len(days)), days)
    table = tspo.forecast(series[:-14], holidays="DE-BY")
    assert table["forecast"]["2023-06-07":"2023-06-09"].to_numpy() == pytest.approx([100, 60, 90], abs=2)


@pytest.mark.parametrize(
    ("series", "code", "message"), [(shop()["y"], "Atlantis", "DE-BY"), ([1.0] * 9, "US", "dates")]
)
def test_holidays_that_cannot_apply_are_refused(series, code, message):
    with pytest.raises(tspo.InputError, match=message):
        tspo.forecast(series, holidays=code)


def test_a_future_that_the_pipeline_cannot_use_is_said_to_be_unused():
    days = pd.date_range("2024-01-01", periods=107)
    shop = pd.DataFrame({"y": 50 + noise(107), "price": noise(107, 1)}, days)
    pipeline = tspo.search(shop[:100], 7, generations=0, space="fast", covariates="price").pipeline
    with pytest.warns(tspo.TspoWarning, match="cannot use the future of 'price'.*Search again with --future"):
        table = pipeline.predict(future=shop[["price"]][100:])
    assert any("cannot use the future" in each for each in table.attrs["notices"])
    assert not any("cannot use" in each for each in pipeline.predict().attrs["notices"])


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_covariate_that_only_repeats_the_week_changes_nothing(is_shared, tmp_path):
    """Nearly nothing is left of it without the season, and a weight fitted to that rest would be enormous."""
    shops = []
    for number in range(6):
        frame = shop().rename_axis("ds").reset_index().assign(unique_id=f"s{number}")
        frame["y"] *= np.exp(0.2 * np.cumsum(noise(len(frame), number)) / 20)
        frame.loc[:20, "y"] *= 2
        shops.append(with_open_end(frame.assign(weekday=frame["ds"].dt.dayofweek + 1.0)))

    def forecast(*covariates):
        inputs = {"ahead": list(covariates), "is_shared": is_shared}
        recipe(tmp_path, [{"model": "seasonal-median"}], 14, diagnose=True, inputs=inputs)
        stored = json.loads((tmp_path / "recipe.json").read_text())
        stored["pipelines"] = [stored["pipelines"][0] | {"id": f"s{number}"} for number in range(6)]
        (tmp_path / "recipe.json").write_text(json.dumps(stored))
        pipeline = tspo.load(tmp_path / "recipe.json")
        return pipeline.refit(pd.concat(shops)[["unique_id", "ds", "y", *covariates]]).predict()["forecast"].to_numpy()

    assert forecast("promo", "weekday") == pytest.approx(forecast("promo"))
