"""Products come and go, run out of stock, and report late."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from constructed import space_file
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import tspo
from tspo.cli.main import app

WEEKS = pd.date_range("2022-01-03", periods=90, freq="W-MON")
SEASON = np.resize([1.3, 0.9, 0.7, 1.1], 90)
SIZES = {"a": 20, "b": 40, "c": 80, "d": 160}
LEVELS = {"hierarchy": "group,unique_id"}


def products(length=80, **changes):
    """`changes` gives the last values of a product. The rows of a new one are no more than these."""
    random, parts = np.random.default_rng(0), []
    for id_ in SIZES | changes:
        last = changes.get(id_, [])
        values = SIZES.get(id_, 0) * SEASON[:length] * random.normal(1, 0.03, length)
        values[length - len(last) :] = last
        rows = pd.DataFrame({"group": "x" if id_ in "ab" else "y", "unique_id": id_, "ds": WEEKS[:length], "y": values})
        parts.append(rows if id_ in SIZES else rows[-len(last) :])
    return pd.concat(parts, ignore_index=True)


def of(table, id_):
    return table[table["unique_id"].str.split("/").str[-1] == id_]


def said(table, words):
    return [each for each in table.attrs["notices"] if words in each]


@pytest.fixture(params=["telescope", "separate", "pooled", "hierarchy", "refit"])
def run(request, tmp_path):
    def run(data, **options):
        if request.param == "telescope":
            return tspo.forecast(data, 4, period=4, **options)
        settings = {"space": space_file(tmp_path), "period": 4, "jobs": 1, "pooled": request.param != "separate"}
        if request.param == "refit":
            return tspo.search(products(70), 4, 0, **settings).pipeline.refit(data, **options).predict()
        settings |= LEVELS if request.param == "hierarchy" else {}
        result = tspo.search(data, 4, 0, out=tmp_path / "run", **settings, **options)
        assert pickle.loads((tmp_path / "run/pipeline.pkl").read_bytes()).predict().equals(result.forecast)
        return result.forecast

    return run


@pytest.mark.filterwarnings("ignore::tspo.TspoWarning")
def test_blank_weeks_stock_outs_and_new_products_are_forecast_from_the_common_end(run):
    data = products(a=[np.nan] * 2, b=[1.0, 0.0], new=[np.nan], young=50 * SEASON[78:80])
    data["out"] = (data["unique_id"] == "b") & (data["ds"] >= WEEKS[78])
    table = run(data, unavailable="out", like={"twin": "c"})
    assert set(table.index) == set(WEEKS[80:84])
    for id_, size in {"a": 20, "b": 40, "young": 50, "twin": 80}.items():
        assert_allclose(of(table, id_)["forecast"], size * SEASON[80:84], rtol=0.2)
    new = of(table, "new")
    assert (new["lo_95"] < 0.5 * new["forecast"]).all()
    assert (new["hi_95"] > 2 * new["forecast"]).all()
    assert len(said(table, "borrows the past")) == 3
    assert said(table, "a': It has no value in its last 2 steps")
    assert said(table, "b': The steps that --unavailable marks")


def test_a_series_whose_rows_end_earlier_goes_on_from_there_unless_all_get_one_origin():
    data = products().query("unique_id != 'a' or ds < @WEEKS[78]")
    own = tspo.forecast(data, 2, "naive")
    assert list(of(own, "a").index) == list(WEEKS[78:80])
    assert said(own, "'a': It stops a little before the latest series")
    assert set(tspo.forecast(data, 2, "naive", as_of=WEEKS[79]).index) == set(WEEKS[80:82])
    assert set(tspo.forecast(data, 2, "naive", as_of=WEEKS[81]).index) == set(WEEKS[82:84])


@pytest.mark.parametrize("as_of", ["2023-04-24", "2023-04-30", "2023-04", "24.04.2023", WEEKS[68], WEEKS[68].date()])
def test_as_of_uses_no_later_value_and_keeps_the_covariates(as_of):
    data = products(late=[1.0] * 5).assign(price=lambda rows: rows.index % 7.0)
    read = tspo.read_series(data.drop(columns="price"), as_of=as_of)
    assert read.equals(tspo.read_series(data[data["ds"] <= WEEKS[68]].drop(columns="price")))
    one = tspo.read_series(data, id="a", covariates="price", as_of=as_of)
    assert (one["y"].last_valid_index(), one["price"].tolist()) == (WEEKS[68], data["price"][:80].tolist())


def test_as_of_takes_a_whole_day_a_time_with_an_offset_or_the_number_of_a_step():
    hours = pd.Series(np.arange(72.0), pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Berlin"))
    assert len(tspo.read_series(hours, as_of="2024-03-31")) == 24 + 23
    assert tspo.read_series(hours, as_of="2024-03-31T05:30:00Z").index[-1] == pd.Timestamp("2024-03-31T05:00Z")
    assert tspo.read_series(hours, as_of="2024-03-31", aggregate="sum", frequency="6h").sum() == sum(range(47))
    assert tspo.read_series(pd.Series(range(9), range(10, 100, 10)), as_of=55).index[-1] == 50
    assert tspo.read_series([5, 6, 7, 8, 9], as_of=3).tolist() == [5, 6, 7, 8]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"as_of": "soon"}, "must be a date"),
        ({"as_of": "2023-02-30"}, "must be a date"),
        ({"as_of": "01/02/2023"}, "must be a date"),
        ({"as_of": "2001-01-01"}, "no values.*up to --as-of"),
        ({"as_of": "2030-01-01"}, "Give an earlier --as-of"),
        ({"unavailable": "group"}, "holds 'maybe' in row 1"),
        ({"like": "new"}, "NEW=OLD"),
        ({"like": "new=z"}, "'z', which is no series"),
        ({"like": ["e=f", "f=a"]}, "'f', which is no series"),
        ({"like": "a=a"}, "cannot borrow"),
        ({"like": "new=a", "id": "a"}, "needs several"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(tspo.InputError, match=cause):
        tspo.read_series(products().assign(group="maybe"), **options)


def test_a_delisted_product_gets_no_forecast_and_is_zero_in_a_hierarchy():
    data = products(a=[np.nan] * 20, b=[0.0] * 20)
    data["out"] = data["y"] == 0
    options = {"as_of": WEEKS[79], "unavailable": "out", "period": 4}
    with pytest.warns(tspo.TspoWarning, match="'a': no forecast.*delisted"):
        assert set(tspo.forecast(data, 4, **options)["unique_id"]) == {"b", "c", "d"}
    table = tspo.forecast(data, 4, **options, **LEVELS)
    assert not of(table, "a")["forecast"].any()
    assert_allclose(of(table, "x")["forecast"], of(table, "b")["forecast"])
    assert not said(table, "got no forecast")


@pytest.mark.parametrize(
    "words", [("1", "0"), ("TRUE", "FALSE"), ("yes", "no"), ("x", ""), ("Ja", "Nein"), (1.0, None)]
)
def test_the_usual_spellings_mark_a_step_as_unavailable(words):
    rows = pd.DataFrame({"ds": WEEKS[:6], "sold": range(6), "out": [words[at not in (2, 5)] for at in range(6)]})
    assert_array_equal(tspo.read_series(rows, unavailable="out"), [0, 1, np.nan, 3, 4, np.nan])


def test_a_week_with_an_unavailable_day_has_no_sum():
    days = pd.DataFrame({"y": 1.0, "out": np.arange(35) == 9}, pd.date_range("2024-01-01", periods=35))
    assert_array_equal(tspo.read_series(days, unavailable="out", aggregate="sum", frequency="W"), [7, np.nan, 7, 7, 7])


def test_a_new_product_borrows_from_its_kind_and_an_empty_column_is_none():
    data = products(new=[np.nan])
    assert_allclose(of(tspo.forecast(data, 4, period=4, static="group"), "new")["forecast"], 120 * SEASON[80:84], 0.1)
    wide = data.pivot(index="ds", columns="unique_id", values="y")
    assert "no values" in tspo.read_series(wide, value_column="a,b,new").attrs["failed_series"]["new"]
    assert not tspo.read_series(wide, value_column="a,b,new", like="new=a").attrs["failed_series"]


def test_a_lent_past_is_not_added_up_scored_or_drawn(tmp_path):
    data = products(young=[50.0, 60.0])
    read = tspo.read_series(data, like="z/twin=c", **LEVELS)
    assert_allclose(of(read, "Total")["y"], data.groupby("ds")["y"].sum())
    assert of(read, "young")["y"].tolist() == [50, 60]
    with pytest.warns(tspo.TspoWarning, match="young': no forecast. It is new"):
        assert set(tspo.backtest(data, "naive", 2)["unique_id"]) == set(SIZES)
    tspo.search(data, 4, 0, space=space_file(tmp_path), pooled=True, jobs=1, out=tmp_path / "run")
    report = json.loads((tmp_path / "run/report.json").read_text())
    (history,) = (each["history"] for each in report["details"] if report["series"][each["row"]]["id"] == "young")
    exponent, *multiples = history["values"].replace("x", "").split()
    assert [int(each) * 10.0 ** int(exponent) for each in multiples] == pytest.approx([50, 60])


def test_a_new_product_keeps_its_own_price_and_learns_the_effect_from_its_lender():
    data = products(84, new=[np.nan] * 4).assign(promo=lambda rows: 1.0 * (rows.index % 5 == 0), price=5.0)
    data["y"] = (data["y"] + 100 * data["promo"]).where(data["ds"] < WEEKS[80])
    data.loc[data["unique_id"] == "new", ["promo", "price"]] = [[0, 50], [0, 50], [1, 50], [0, 50]]
    table = tspo.forecast(data, 4, period=4, covariates="promo,price", like="new=b")
    assert_allclose(of(table, "new")["forecast"], 40 * SEASON[80:84] + [0, 0, 100, 0], rtol=0.15)
    assert not said(table, "lies far")


@pytest.mark.parametrize("is_sunshine", [False, True])
@pytest.mark.parametrize(("factor", "side"), [(1e-3, "below"), (1e3, "above"), (1.1, None)])
def test_a_future_in_another_unit_gets_a_notice_wherever_it_is_given(factor, side, is_sunshine):
    wave = np.sin(np.arange(90))
    load = 40_000 * wave.clip(0) if is_sunshine else 50_000 + 20_000 * wave
    rows = pd.DataFrame({"y": 10 + load / 1e4, "load": load}, WEEKS)
    past, future = rows[:80], rows[80:][["load"]] * factor
    pipeline = tspo.search(past, 10, time_budget=1e-6, covariates="load", future=rows[80:][["load"]]).pipeline
    for table in (
        tspo.read_series(past, covariates="load", future=future),
        tspo.read_series(pd.concat([past, future]), covariates="load"),
        pipeline.predict(future=future),
    ):
        assert [each.split()[6] for each in said(table, "The future of 'load' lies far")] == ([side] if side else [])


def test_the_command_line_takes_the_options(tmp_path):
    products().assign(out=0).to_csv(path := tmp_path / "sales.csv", index=False)
    options = "--as-of 2023-04-24 --unavailable out --like e=a --like f=b"
    found = json.loads(CliRunner().invoke(app, f"inspect --json --series {path.as_posix()} {options}").stdout)["series"]
    assert [(each["id"], each["n_observations"]) for each in found[3:]] == [("d", 69), ("e", 0), ("f", 0)]


def test_an_odd_last_value_before_a_gap_does_not_become_the_level():
    values = np.r_[np.random.default_rng(0).normal(100, 10, 79), 120]
    late, prompt = (tspo.forecast(pd.Series(values, WEEKS[:80]), 4, as_of=WEEKS[at]) for at in (87, 79))
    assert_allclose(late["forecast"], 100, rtol=0.06)
    assert (late["hi_80"] - late["lo_80"]).min() > 0.8 * (prompt["hi_80"] - prompt["lo_80"]).min()


def test_a_first_sale_after_years_of_zeros_is_a_launch_among_steady_sellers():
    months = pd.date_range("2021", periods=30, freq="MS")
    sales = {"old": 900 + np.arange(30), "older": 500 + np.arange(30) % 3, "new": np.r_[np.zeros(29), 400]}
    table = pd.concat(pd.DataFrame({"unique_id": name, "ds": months, "y": each}) for name, each in sales.items())
    assert tspo.forecast(table, 3).query("unique_id == 'new'")["forecast"].between(350, 450).all()
