import json
import shutil
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest
from constructed import ROOT, dated, noise, seasonal, wave
from report.pages import numbers, record_of, with_many_series

import tspo

MARKUP = "<b>x</b></script>"
FORECAST = "History, forecast and ranges"
TESTS = {"Each test's forecast over what happened", "The typical miss by step"}
EVOLUTION = {"Best and median error by generation", "Models by generation"}
IDS = "#overview td a"
HERE = Path(__file__).parent


def assert_sound(browser, charts):
    browser.unfold()
    marks = browser.marks()
    assert browser.errors() == []
    assert browser.requests() == []
    assert marks.keys() >= charts
    assert all(marks.values()), marks
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert browser.broken_words() == []
    assert browser.texts("b") == []


def values(browser):
    """The numbers of the table of values, by step and then for the total."""
    return [numbers(" ".join(row[1:])) for row in browser.rows(".values")[1:]]


def link(series):
    return "#" + urlencode({"series": series})


@pytest.fixture
def thousand(many, report_of):
    record = with_many_series(record_of(many), 1_000)
    worst = sorted(record["series"], key=lambda row: -row["miss"]["share"])
    return report_of(record), [row["id"] for row in worst]


def test_the_browser_notices_errors_requests_empty_charts_and_broken_words(browser, tmp_path):
    page = tmp_path / "broken.html"
    narrow = '<p style="width: 3em; overflow-wrap: anywhere">a forecasting</p>'
    chart = '<article><figure class="chart" aria-label="empty"></figure></article>'
    page.write_text(f'<main>{narrow}{chart}</main><img src="gone.png"><script>gone()</script>')
    browser.open(page)
    assert "gone is not defined" in str(browser.errors())
    assert browser.requests() == [(tmp_path / "gone.png").as_uri()]
    assert browser.marks() == {"empty": 0}
    assert browser.broken_words() == ["forecasting"]


def test_a_planner_reads_each_value_and_the_total_offline(browser, one):
    browser.open(one.folder / "report.html")
    *steps, total = values(browser)
    assert [row[0] for row in browser.rows(".values")[1:]] == [*(f"2006-0{n}" for n in range(1, 7)), "Total"]
    np.testing.assert_allclose(steps, one.forecast, atol=0.051)
    np.testing.assert_allclose(total, one.pipeline.total().iloc[0], atol=0.51)
    assert browser.texts(".amount .said p")[:2] == [
        f"Expect {total[0]:.0f} in all over the next 6 months (2006-01 to 2006-06).",
        f"With a chance of 80%, it will lie between {total[1]:.0f} and {total[2]:.0f}.",
    ]
    assert browser.texts("h1") == [MARKUP]
    assert browser.evaluate("document.title").startswith(MARKUP)
    assert_sound(browser, {FORECAST, *TESTS, *EVOLUTION})
    assert any(name.startswith("Component: ") for name in browser.marks())


def test_the_keyboard_reads_the_chart(browser, one):
    browser.open(one.folder / "report.html")
    browser.tab_to(".amount .chart > svg")
    browser.press("ArrowRight", "ArrowRight")
    when, *read = browser.texts(".amount .readout > *")
    assert (when, [each.split()[0] for each in read]) == ("2006-03", ["forecast", "80%", "95%"])
    shown = numbers(" ".join(each.partition(" ")[2] for each in read))
    np.testing.assert_allclose(shown, one.forecast.iloc[2], atol=0.051)
    browser.press(*["ArrowLeft"] * 3)
    when, actual = browser.texts(".amount .readout > *")
    assert (when, numbers(actual)) == ("2005-12", [pytest.approx(one._run.pipeline.series[0].values[-1], abs=0.01)])


def test_a_shop_fits_a_phone_and_is_explained_in_plain_words(browser, shop):
    browser.open(shop.folder / "report.html", width=375)
    assert browser.rows(".values")[7] == ["Sun 2001-05-13", "0", "closed", "closed", "0"]
    assert values(browser)[-1][-1] == pytest.approx(shop.pipeline.total()["q_0.9"].item(), abs=0.51)
    assert browser.texts('.amount [aria-pressed="true"]') == ["Forecast"]
    assert "closed on Sundays;" in browser.texts(".reasons .said")[0]
    parts, sums = {row[0]: numbers(row[1])[0] for row in browser.rows(".parts")[1:]}, shop.pipeline.explain().sum()
    for name, column in {"base level": "trend", "weekly pattern": "season_7", MARKUP: MARKUP}.items():
        assert parts[name] == pytest.approx(sums[column], abs=0.51)
    ((name, rise, _),) = browser.rows(".importance")[1:]
    share = shop.importance["rise"].max() / shop.importance.attrs["error"]
    assert (name, numbers(rise)) == (MARKUP, [pytest.approx(100 * share, abs=0.51)])
    assert "“useless”" in browser.texts(".importance .aside")[0]
    assert_sound(browser, {FORECAST, "The parts of the forecast", *TESTS})
    assert [each for each in ("season_7", "covariate:", "lag:", "±") if each in browser.texts("main")[0]] == []


def test_a_long_series_keeps_its_peaks_and_zooms_out_to_them(browser, tmp_path):
    history = 100 + 10 * wave(20_000, 24)
    history[[1_234, 6_789]] = 900, -400
    tspo.search(dated(history, "h"), time_budget=0.01, period=24, out=tmp_path / "run")
    browser.open(tmp_path / "run" / "report.html")

    def heights():
        return numbers(" ".join(browser.texts('.amount svg [text-anchor="end"]')))

    assert 50 < min(heights()) < max(heights()) < 150
    browser.click(".amount .views button", "All")
    assert min(heights()) <= -400 < 800 <= max(heights())
    browser.drag(".amount .chart > svg", 0.6, 0.8)
    assert 50 < min(heights()) < max(heights()) < 150
    assert_sound(browser, {FORECAST})


@pytest.mark.parametrize(
    ("series", "options"),
    [
        ([0.0] * 30, {"horizon": 1}),
        ([1, 2, 3], {"horizon": 5, "level": []}),
        ([1e150 * n for n in range(1, 9)], {"horizon": 2}),
        (1e-9 * (5 + noise(30)), {"horizon": 2}),
        (pd.Series([-1.0, None, None, 4, None, 2, -5]), {"horizon": 2_000}),
    ],
    ids=["zeros", "three values", "huge", "tiny", "gaps and a long horizon"],
)
def test_an_awkward_series_gets_its_report_and_its_picture(browser, tmp_path, series, options):
    result = tspo.search(series, time_budget=0.01, out=tmp_path, **options)
    browser.open(tmp_path / "report.html")
    assert browser.texts(".workings .said p")[0].startswith("No search ran, so this forecast comes from Telescope")
    total = float(browser.rows(".values")[-1][1].replace(",", ""))
    assert total == pytest.approx(result.forecast["forecast"].sum(), rel=0.01)
    assert "NaN" not in browser.evaluate("document.querySelector('main').innerHTML")
    assert (browser.errors(), browser.marks()[FORECAST] > 0) == ([], True)
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_worst_of_a_thousand_series_are_named_and_sorting_covers_them_all(browser, thousand):
    page, worst = thousand
    browser.open(page)
    assert browser.texts(".listed a") == worst[:5]
    assert browser.texts(IDS) == worst[:20]
    browser.click("th button", "Total")
    assert browser.texts(IDS)[:2] == ["shop 999", "shop 998"]
    browser.click("th button", "Total")
    browser.click(".pager button", "Next")
    assert (browser.texts(IDS)[0], browser.texts(".pager span")) == ("shop 20", ["21–40 of 1,000"])
    browser.click(".listed a", worst[0])
    assert browser.texts("h1") == [worst[0]]
    assert_sound(browser, {FORECAST})


def test_each_of_a_thousand_series_has_its_forecast_behind_its_link(browser, thousand):
    browser.open(thousand[0], fragment=link("shop 617"))
    assert values(browser) == [*[[617] * 5] * 4, [4 * 617]]
    assert "tspo forecast --pipeline RUN --total" in browser.texts(".amount .said")[0]
    assert browser.evaluate("loadRows().then((rows) => rows.map((row) => unpack(row.columns.forecast).values))") == [
        [n] * 4 for n in range(1_000)
    ]
    browser.open(thousand[0], fragment=link(MARKUP))
    assert browser.texts("#unknown") == [f"This report has no series “{MARKUP}”."]
    assert_sound(browser, set())


def test_reloading_and_back_keep_the_series_the_search_and_the_order(browser, thousand):
    browser.open(thousand[0])
    browser.type("input", " SHOP 99 ")
    browser.click("th button", "Series")
    found = [f"shop {n}" for n in range(1_000) if "99" in str(n)]
    assert browser.texts(IDS) == found
    browser.click(IDS, "shop 199")
    browser.click(".neighbours a", "Next")
    browser.reload()
    assert (browser.texts("h1"), values(browser)[0][0]) == (["shop 299"], 299)
    browser.back()
    assert (browser.texts("h1"), values(browser)[0][0]) == (["shop 199"], 199)
    browser.back()
    for _ in range(2):
        assert (browser.texts(IDS), browser.evaluate("document.querySelector('input').value")) == (found, " SHOP 99 ")
        browser.reload()
    browser.evaluate("location.hash = ''")
    browser.settle()
    assert (len(browser.texts(IDS)), browser.evaluate("document.querySelector('input').value")) == (20, "")


def test_the_keyboard_finds_and_opens_a_series_and_returns_to_its_place(browser, many):
    browser.open(many.folder / "report.html")
    assert browser.texts(IDS) == ["$a^$", MARKUP, "calm"]
    assert browser.texts(".failed strong") == ["new"]
    browser.tab_to("input")
    browser.call("Input.insertText", text="</SCRIPT")
    browser.tab_to("th button")
    browser.press("Enter")
    browser.tab_to(IDS)
    browser.press("Enter")
    assert browser.evaluate("document.activeElement.textContent") == MARKUP
    forecast = many.forecast.query("unique_id == @MARKUP").drop(columns="unique_id")
    np.testing.assert_allclose(values(browser)[:-1], forecast, atol=0.051)
    assert_sound(browser, {FORECAST, *TESTS})
    browser.back()
    assert browser.evaluate("document.activeElement.matches('#overview a')")


def test_ten_thousand_series_fit_in_six_megabytes_and_each_can_be_found(browser, many, report_of):
    page = report_of(with_many_series(record_of(many), 10_000))
    assert page.stat().st_size < 6_000_000
    browser.open(page, width=375)
    browser.type("input", "9999")
    assert browser.texts(IDS) == ["shop 9999"]
    assert_sound(browser, set())


def test_a_hierarchy_is_walked_from_its_top_on_a_phone_and_agrees_with_itself(browser, tree):
    sums = tree.forecast.groupby("unique_id")["forecast"].sum()
    browser.open(tree.folder / "report.html", width=375)
    assert values(browser)[-1][0] == pytest.approx(sums["Total"], abs=0.51)
    assert browser.texts(".branches a") == ["south/east", "west", "north"]
    assert browser.rows(".branches")[3][2] == f"{sums['north'] / sums['Total']:.0%}"
    assert_sound(browser, {FORECAST})
    assert "mint" not in browser.texts("main")[0]
    browser.click(".branches a", "north")
    browser.click(".branches a", MARKUP)
    assert (browser.texts("h1"), browser.texts(".path a")) == ([f"north/{MARKUP}"], ["All series", "Total", "north"])
    assert_sound(browser, {FORECAST, *TESTS})
    for series, search in {f"north/{MARKUP}": "shared one search", "Total": "a search of its own"}.items():
        browser.open(tree.folder / "report.html", fragment=link(series))
        assert search in browser.texts(".workings .said p")[0]
        assert browser.texts("th").count("Weight") == 1
    seen = []
    for series in ("west", "west/e"):
        browser.open(tree.folder / "report.html", fragment=link(series))
        seen.append([values(browser), browser.texts(".amount .said"), browser.texts(".sureness .said p")[:2]])
    assert seen[0] == seen[1]


def test_an_updated_run_shows_its_past_forecasts_and_puts_an_alarm_first(browser, command, many, tmp_path):
    run = shutil.copytree(many.folder, tmp_path / "run")
    later = seasonal(44)[40:].rename_axis("ds").reset_index()
    rows = [
        later.assign(unique_id=name, y=later["y"] * (3 if name == "calm" else 1)) for name in ("calm", MARKUP, "$a^$")
    ]
    pd.concat(rows).to_csv(tmp_path / "new.csv", index=False)
    (tmp_path / "overrides.csv").write_text(f"unique_id,ds,value,reason\ncalm,2004-10-01,777,{MARKUP}\n")
    status, _, message = command(
        "update", run, "--series", tmp_path / "new.csv", "--overrides", tmp_path / "overrides.csv"
    )
    assert status == 0, message
    browser.open(run / "report.html", width=375)
    assert browser.texts(".listed li")[0] == "calm Alarm: the forecasts were too low."
    browser.click(".listed a", "calm")
    made, actual = many.forecast.query("unique_id == 'calm'")["forecast"].to_numpy(), rows[0]["y"].to_numpy()
    ((span, *sums, miss),) = browser.rows(".reached")[1:]
    assert (span, miss) == ("2004-05 to 2004-08", f"{1 - made.sum() / actual.sum():.0%} too low")
    assert numbers(" ".join([sums[0], sums[-1]])) == pytest.approx([made.sum(), actual.sum()], abs=0.51)
    assert f"the real forecasts missed by {np.abs(made - actual).mean():.0f}," in browser.texts(".sureness .said")[0]
    browser.tab_to(".sureness .drawn .chart > svg")
    read = dict(each.rsplit(" ", 1) for each in browser.texts(".sureness .drawn .readout span"))
    assert float(read["forecast as it was made"]) == pytest.approx(made[0], abs=0.051)
    assert float(read["what happened"]) == pytest.approx(actual[0], abs=0.051)
    assert browser.rows(".values")[2][0] == "2004-10 overridden"
    assert values(browser)[1][0] == 777
    assert "Leaderboard" in browser.texts("h3")
    assert_sound(browser, {FORECAST, "Past forecasts against what happened"})


@pytest.mark.parametrize(
    "folder",
    [*sorted((ROOT / "tests" / "formats").glob("v*/run")), *sorted(HERE.glob("version_*"))],
    ids=lambda folder: f"{folder.parent.name}/{folder.name}",
)
def test_a_stored_folder_gets_a_sound_report_with_its_forecast(browser, command, tmp_path, folder):
    shutil.copytree(folder, tmp_path / "run")
    assert command("report", tmp_path / "run")[0] == 0
    record = json.loads((folder / "report.json").read_text())
    detail = record["details"][0]
    row = record["series"][detail["row"]]
    browser.open(tmp_path / "run" / "report.html", width=375)
    assert_sound(browser, {FORECAST})
    browser.open(tmp_path / "run" / "report.html", width=375, fragment=link(row["id"]) if record["many"] else "")
    total = sum(detail["forecast"]["values"]) if record["format_version"] == 1 else row["total"]
    assert values(browser)[-1][0] == pytest.approx(total, abs=0.51)
    assert_sound(browser, {FORECAST, *TESTS})
    assert "fourier:" not in browser.texts("main")[0]


def test_other_names_in_a_record_stay_text(browser, record, report_of):
    record["series"][0]["metric"] = record["details"][0]["components"][0]["model"] = MARKUP
    record["seconds_by_model"][MARKUP] = 99.0
    record["details"][0]["search"]["generations"][0]["models"] = [[MARKUP, 99]]
    record["details"][0]["members"] *= 2
    record["notices"] = [f"<!--<script>{MARKUP}"]
    browser.open(report_of(record), width=375)
    assert_sound(browser, {FORECAST, *TESTS, *EVOLUTION})
    assert all(MARKUP in browser.texts(labels) for labels in (".legend span", "td", "dd", "th"))
    assert browser.texts("#notices li") == record["notices"]
    assert len({*browser.texts(".member summary")}) == len(record["details"][0]["members"])
