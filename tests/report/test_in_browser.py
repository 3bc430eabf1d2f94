import json
import shutil
from itertools import pairwise

import numpy as np
import pytest
from constructed import ROOT, dated, noise, space_file, wave

import tspo

MARKUP = "<b>x</b></script>"
FORECAST = "History, forecast and intervals"
BACKTEST = {"Each fold's forecast over what happened", "Error by step"}
EVOLUTION = {"Best and median error by generation", "Models by generation", "Seconds by model"}
IDS = "#overview td:first-child"
PLOT = 'document.querySelector(".plot")'


def assert_sound(browser, charts):
    marks = browser.marks()
    assert browser.errors() == []
    assert browser.requests() == []
    assert marks.keys() >= charts
    assert all(marks.values()), marks
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_browser_notices_errors_requests_and_empty_charts(browser, tmp_path):
    page = tmp_path / "broken.html"
    page.write_text('<figure class="chart" aria-label="empty"></figure><img src="gone.png"><script>gone()</script>')
    browser.open(page)
    assert "gone is not defined" in str(browser.errors())
    assert browser.requests() == [(tmp_path / "gone.png").as_uri()]
    assert browser.marks() == {"empty": 0}


def test_every_chart_is_drawn_offline_and_markup_in_a_name_stays_text(browser, one):
    browser.open(one.folder / "report.html")
    assert_sound(browser, {FORECAST, *BACKTEST, *EVOLUTION})
    assert any(name.startswith("Component: ") for name in browser.marks())
    assert browser.texts("h1") == [MARKUP]
    assert browser.texts(".ytitle")[:2] == [MARKUP, MARKUP]
    assert browser.evaluate("document.title").startswith(MARKUP)
    assert browser.texts("b") == []
    drawn = {trace["name"]: trace for trace in browser.evaluate(f"{PLOT}.data") if "name" in trace}
    assert drawn["forecast"]["x"] == [f"2006-{month:02}-01" for month in range(1, 7)]
    for name, column in {"forecast": "forecast", "80%": "hi_80", "95%": "hi_95"}.items():
        np.testing.assert_allclose(drawn[name]["y"], one.forecast[column], rtol=1e-6)


def test_a_stored_record_fits_a_phone_and_its_other_names_stay_text(browser, record, report_of):
    record["series"][0]["metric"] = record["details"][0]["components"][0]["model"] = MARKUP
    record["seconds_by_model"][MARKUP] = 99.0
    record["details"][0]["search"]["generations"][0]["models"] = [[MARKUP, 99]]
    record["notices"] = [f"<!-- plotly.js --><!--<script>{MARKUP}"]
    browser.open(report_of(record), width=360)
    assert_sound(browser, {FORECAST, *BACKTEST, *EVOLUTION, "Models by generation"})
    assert all(MARKUP in browser.texts(labels) for labels in (".ytitle", ".legendtext", ".ytick text", "dd", "th"))
    assert browser.texts("#notices li") == record["notices"]
    assert browser.texts("b") == []


def test_a_long_series_keeps_its_peaks_and_zooms_out_to_them(browser, tmp_path):
    values = 100 + 10 * wave(20_000, 24)
    values[[1_234, 6_789]] = 900, -400
    tspo.search(dated(values, "h"), time_budget=0.01, period=24, out=tmp_path / "run")
    page = tmp_path / "run" / "report.html"
    browser.open(page)
    assert 50 < browser.evaluate(f"{PLOT}.layout.yaxis.range")[0] < 90
    browser.click(".views button", "All")
    low, high = browser.evaluate(f"{PLOT}.layout.yaxis.range")
    assert low < -400 < 900 < high
    history = browser.evaluate(f"{PLOT}.data.at(-1)")
    assert len(history["y"]) <= 6_000
    assert history["x"][history["y"].index(900)] == "2001-02-21T10:00"
    browser.drag(".plot .nsewdrag", 0.6, 0.8)
    assert 50 < browser.evaluate(f"{PLOT}.layout.yaxis.range")[0] < 90
    assert_sound(browser, {FORECAST})


def test_the_overview_starts_with_the_worst_and_sorts_and_opens_a_series(browser, many):
    browser.open(many.folder / "report.html")
    assert browser.texts(IDS) == ["$a^$", MARKUP, "calm"]
    assert browser.texts("#chosen .name") == ["$a^$"]
    assert browser.texts("#overview details strong") == ["new"]
    browser.click("th button", "Uncertainty")
    assert browser.texts(IDS) == ["calm", MARKUP, "$a^$"]
    browser.click("td button", MARKUP)
    assert browser.texts("#chosen .name") == [MARKUP]
    drawn = browser.evaluate(f'{PLOT}.data.find((trace) => trace.name === "forecast").y')
    np.testing.assert_allclose(drawn, many.forecast.query("unique_id == @MARKUP")["forecast"], rtol=1e-6)
    assert_sound(browser, {FORECAST, *BACKTEST, *EVOLUTION})


def test_ten_thousand_series_fit_in_the_file_and_each_can_be_found(browser, many, report_of):
    record = json.loads((many.folder / "report.json").read_text())
    row, detail = record["series"][0], record["details"][0]
    record["series"] = [row | {"id": f"shop {n}", "uncertainty": 1 / (n + 1)} for n in range(10_000)]
    record["details"] = [detail | {"row": n} for n in range(100)]
    page = report_of(record)
    assert page.stat().st_size < 6_000_000
    browser.open(page)
    assert_sound(browser, {FORECAST, *BACKTEST, *EVOLUTION})
    browser.click(".pager button", "Next")
    assert browser.texts(".pager span") == ["16–30 of 10,000"]
    browser.evaluate('document.querySelector("input").focus()')
    browser.call("Input.insertText", text="SHOP 9999")
    assert browser.texts(IDS) == ["shop 9999"]


def assert_fan_is_that_of(browser, table):
    traces = browser.evaluate(f"{PLOT}.data")
    bands = {trace["name"]: (low["y"], trace["y"]) for low, trace in pairwise(traces) if "fill" in trace}
    assert list(bands) == ["95%", "80%", "50%", "25%"]
    for name, drawn in bands.items():
        np.testing.assert_allclose(drawn, table[[f"lo_{name[:2]}", f"hi_{name[:2]}"]].T, rtol=1e-5)


def test_the_fan_has_the_pipelines_quantiles_and_a_phone_opens_on_it(browser, one):
    browser.open(one.folder / "report.html", width=360)
    assert_fan_is_that_of(browser, one.pipeline.predict(level=[25, 50, 80, 95]))
    assert browser.texts('[aria-pressed="true"]')[0] == "Forecast"
    assert {"Did the intervals hold?", "What the pretrained model and evolution added"} < {*browser.texts("h2")}
    assert_sound(browser, {FORECAST})


def test_a_hierarchy_is_walked_from_its_top_on_a_phone(browser, tree):
    table = tree.pipeline.predict(level=[25, 50, 80, 95])
    sums = table.groupby("unique_id")["forecast"].sum()
    browser.open(tree.folder / "report.html", width=360)
    assert browser.texts(IDS) == ["Total", "south/east", "north"]
    assert browser.texts("#overview td:nth-child(3)")[2] == f"{sums['north'] / sums['Total']:.1%}"
    assert_fan_is_that_of(browser, table.query("unique_id == 'Total'"))
    assert_sound(browser, {FORECAST, *BACKTEST})
    browser.click("td button", "north")
    assert (browser.texts("nav button"), browser.texts(IDS)) == (["Total", "north"], ["north", MARKUP, "a"])
    browser.click("td button", MARKUP)
    assert browser.texts("#chosen .name") == [f"north/{MARKUP}"]
    assert_fan_is_that_of(browser, table[table["unique_id"] == f"north/{MARKUP}"])
    browser.click("nav button", "Total")
    assert browser.texts("#chosen .name") == ["Total"]
    browser.evaluate('document.querySelector("input").focus()')
    browser.call("Input.insertText", text="east/d")
    assert browser.texts(IDS) == ["south/east/d"]
    assert browser.texts("b") == []
    assert_sound(browser, {FORECAST})


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_released_run_gets_a_sound_report_whose_members_differ(browser, command, tmp_path, version):
    shutil.copytree(ROOT / "tests" / "formats" / version / "run", tmp_path / "run")
    record = json.loads((tmp_path / "run" / "report.json").read_text())
    record["details"][0]["members"] *= 2
    (tmp_path / "run" / "report.json").write_text(json.dumps(record))
    assert command("report", tmp_path / "run")[0] == 0
    browser.open(tmp_path / "run" / "report.html")
    assert len({*browser.texts(".member summary")}) == len(record["details"][0]["members"])
    assert_sound(browser, {FORECAST, *BACKTEST})


def test_the_parts_and_the_importances_are_those_of_the_result(browser, tmp_path):
    promo = noise(126, 1) > 0.5
    sales = dated(100 + 10 * wave(126, 7) + 30 * promo + noise(126), "D")
    frame = sales.to_frame().assign(**{MARKUP: promo * 1, "useless": noise(126, 2)})
    inputs = {"covariates": [MARKUP, "useless"], "future": frame[119:].drop(columns="y")}
    quick = {"generations": 0, "population": 2, "space": space_file(tmp_path)}
    result = tspo.search(frame[:119], out=tmp_path / "run", **inputs, **quick)
    browser.open(result.folder / "report.html", width=360)
    traces, parts = browser.evaluate('document.querySelectorAll(".parts .plot")[1].data'), result.pipeline.explain()
    for name, trace in zip(browser.texts(".parts td:first-child")[1:], traces, strict=True):
        np.testing.assert_allclose(trace["y"], parts[name], atol=1e-4)
    assert {MARKUP, "season_7"} <= {*browser.texts(".parts .legendtext")}
    assert browser.texts(".importance td:first-child") == [
        f"{MARKUP} covariate, helps",
        "useless covariate, shows no clear gain",
    ]
    rise = browser.texts(".importance td.number")[0].split()[0]
    assert float(rise) == pytest.approx(result.importance["rise"].max(), rel=0.01)
    assert browser.texts("b") == []
    assert_sound(browser, {"The forecast and its trend", "The other parts of the forecast"})
