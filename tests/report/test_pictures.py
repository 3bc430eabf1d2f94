import io
import sys

import numpy as np
import pandas as pd
import pytest
from constructed import AIRLINE, seasonal
from matplotlib.dates import num2date
from matplotlib.figure import Figure
from matplotlib.image import imread
from shops import daily, noisy

import tspo


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def test_the_plot_has_the_history_the_forecast_and_the_intervals(one):
    (ax,) = one.plot().axes
    history, forecast = ax.lines[:2]
    np.testing.assert_allclose(history.get_ydata(), seasonal(60))
    np.testing.assert_array_equal(forecast.get_xdata(), one.forecast.index.to_numpy())
    np.testing.assert_array_equal(forecast.get_ydata(), one.forecast["forecast"])
    assert [each.get_text() for each in ax.get_legend().texts] == ["history", "forecast", "80%", "95%"]
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == one.forecast["hi_95"].max()


def test_many_series_get_a_panel_each_and_dollars_stay_text(many):
    figure = many.plot()
    assert titles(figure) == ["calm", "<b>x</b></script>", "$a^$"]
    # As mathematics, the last title would not parse.
    assert imread(io.BytesIO(figure._repr_png_())).std() > 0


def test_a_series_is_drawn_by_its_id_on_the_callers_axes(many):
    figure = Figure()
    assert many.plot("calm", ax=figure.add_subplot()) is figure
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), many.forecast["forecast"][:4])


def test_a_wrong_id_is_refused(one, many):
    with pytest.raises(tspo.InputError, match="such as 'calm'"):
        many.plot("new")
    with pytest.raises(tspo.InputError, match="Name it with `id`"):
        many.plot(ax=Figure().add_subplot())
    with pytest.raises(tspo.InputError, match="Leave out `id`"):
        one.plot("calm")


def test_a_notebook_shows_the_answer_and_a_picture_without_scripts(one, many, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for result in (one, many):
        card = result._repr_html_()
        assert card.index("How much?") < card.index("typically missed by") < card.index("Expect MASE of about")
        assert "data:image/png;base64," in card
        assert "script>" not in card
        assert len(card) < 300_000


def test_the_command_draws_beside_its_csv(command, tmp_path):
    status, text, _ = command("forecast", "--series", AIRLINE, "--method", "snaive", "--plot", tmp_path / "a.PNG")
    assert (status, len(pd.read_csv(io.StringIO(text)))) == (0, 12)
    assert imread(tmp_path / "a.PNG").std() > 0


def test_a_stored_pipeline_is_drawn_from_python(one, tmp_path):
    tspo.forecast(pipeline=one.folder / "pipeline.pkl", horizon=3, plot=tmp_path / "a.svg")
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_a_wrong_picture_name_is_refused_before_the_series_is_read(command, tmp_path):
    status, _, said = command("forecast", "--series", tmp_path / "absent.csv", "--plot", tmp_path / "a.csv")
    assert status == 2
    assert "ends in .png, .svg or .pdf" in said


def test_the_picture_marks_a_shock_the_closed_days_an_event_and_a_new_level():
    sales = noisy(daily("2023-06-01", "2024-03-31"))
    sales[sales.index.dayofweek == 6] = 0
    sales["2024-02-05":"2024-02-16"] *= 0.2
    sales["2023-12-05":] *= 2
    events = pd.DataFrame({"name": ["fair"], "start": ["2024-04-03"], "end": ["2024-04-04"]})
    figure = tspo.search(sales, 7, time_budget=0.01, events=events, quantile=0.9).plot()
    (ax,) = figure.axes

    def days(numbers):
        return [f"{each:%m-%d %H}" for each in num2date([min(numbers), max(numbers)])]

    shaded = {each.get_label(): [days(path.vertices[:, 0]) for path in each.get_paths()] for each in ax.collections}
    assert shaded["shock"] == [["02-04 12", "02-16 12"]]
    assert shaded["event"] == [["04-02 12", "04-04 12"]]
    assert ["03-30 12", "03-31 12"] in shaded["closed"]
    assert days(ax.lines[-1].get_xdata()) == ["12-04 12"] * 2
    assert {"new level", "quantile 0.9", "shock"} < {each.get_text() for each in figure.legends[0].texts}
