import re
import shlex
import shutil

import numpy as np
import pytest
from constructed import seasonal, space_file
from hypothesis import given
from hypothesis import strategies as st
from report.pages import record_of, said, with_many_series, words

import tspo
from tspo.report.curves import packed, positions, thin
from tspo.report.explanation import parts_of


def unpacked(text):
    exponent, *multiples = text.split()
    return np.array([np.nan if each == "x" else float(f"{each}e{exponent}") for each in multiples])


def test_the_command_makes_the_searchs_page_from_the_record_alone(one, command, tmp_path):
    shutil.copy(one.folder / "report.json", tmp_path)
    assert command("report", tmp_path)[0] == 0
    is_same = (tmp_path / "report.html").read_bytes() == (one.folder / "report.html").read_bytes()
    assert is_same


@pytest.mark.parametrize(
    ("references", "ending"),
    [
        ({"telescope": 0.8, "snaive": 2.4}, ": 25% less error than Telescope and 75% less error than seasonal naive."),
        ({"telescope": 0.6, "snaive": 1.2}, ": 50% less error than seasonal naive, but no gain over Telescope."),
        ({"telescope": 0.5, "snaive": 0.0}, ": no gain over Telescope or seasonal naive."),
        ({"telescope": 1e6}, ": over 99% less error than Telescope."),
        ({}, "."),
    ],
)
def test_the_workings_state_the_gain_or_that_there_is_none(record, report_of, references, ending):
    record["series"][0] |= {"expected": 0.6, "references": references}
    assert said(report_of(record), "workings").startswith(f"Expect MASE of about 0.600 on new data{ending} ")


def test_the_error_by_step_is_that_of_the_folds_that_are_drawn(one):
    folds = record_of(one)["details"][0]["backtest"]
    errors = [np.abs(seasonal(60).to_numpy()[positions(fold)] - unpacked(fold["values"])) for fold in folds["folds"]]
    assert positions(folds["by_step"]).tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(unpacked(folds["by_step"]["values"]), np.mean(errors, axis=0), atol=0.01)


def test_the_command_in_the_report_has_the_runs_data_and_settings(one, command, tmp_path):
    program, *arguments = shlex.split(words(one.folder / "report.html", "<pre>(.*?)</pre>"))
    assert arguments[arguments.index("--generations") + 1] == "1"
    # Resuming refuses other data or settings, and the budget spares the search.
    shutil.copytree(one.folder, tmp_path / "run")
    status, _, message = command(*arguments, "--out", tmp_path / "run", "--resume", "--time-budget", 0.01)
    assert (program, status) == ("tspo", 0), message
    assert "Resuming the run" in message


def test_a_run_on_python_objects_is_repeated_by_a_call(many):
    call = words(many.folder / "report.html", "<pre>(.*?)</pre>")
    assert call.startswith("tspo.search(series, horizon=4, generations=0, seed=0,")


def test_a_killed_run_shows_telescopes_forecast_and_the_journals_evolution(command, tmp_path):
    class Killed(BaseException):
        pass

    def mae(actual, forecast):
        if b"generation/0/1" in (tmp_path / "run" / "journal.log").read_bytes():
            raise Killed
        return np.abs(actual - forecast).mean()

    with pytest.raises(Killed):
        tspo.search(seasonal(40), 4, generations=9, space=space_file(tmp_path), metric=mae, out=tmp_path / "run")
    page = tmp_path / "run" / "report.html"
    assert not page.exists()
    assert command("report", tmp_path / "run")[0] == 0
    assert said(page, "workings").startswith("The search has not finished, so this forecast comes from Telescope")
    assert re.search(r"[1-9]\d* evaluations in 1 generation so far", words(page))
    assert all(heading in words(page) for heading in ("Evolution, by generation", "Where the time went"))
    assert "&#34;name&#34;:&#34;Telescope&#34;" in page.read_text("utf-8")


def test_a_run_killed_before_its_first_forecast_says_so(one, command, tmp_path):
    shutil.copy(one.folder / "run.json", tmp_path)
    assert command("report", tmp_path)[0] == 0
    assert said(tmp_path / "report.html", "amount").startswith("This run has no forecast yet.")


def test_long_names_and_many_notices_cannot_fill_the_file(many, report_of):
    record = with_many_series(record_of(many), 3_000)
    record["series"] = [row | {"id": row["id"] + "語" * 300} for row in record["series"]]
    page = report_of(record | {"notices": ["<" * 2_000] * 1_000})
    assert page.stat().st_size < 6_000_000
    assert "summary.json has all 1,000 notices" in words(page)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "is not a run folder"),
        ({"report.json": "{"}, "is damaged"),
        ({"report.json": '{"format_version": 1, "is_final": true}'}, "is damaged"),
        ({"report.json": '{"format_version": 2, "is_final": true}'}, "is damaged"),
        ({"report.json": '{"format_version": 99}'}, "Upgrade tspo"),
        ({"run.json": "{}", "summary.json": "{}"}, "has lost its report.json"),
    ],
)
def test_a_wrong_folder_gets_one_clear_message(command, tmp_path, files, message):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    status, _, printed = command("report", tmp_path)
    assert (status, printed.count("\n")) == (2, 1)
    assert message in printed
    assert not (tmp_path / "report.html").exists()


@given(st.lists(st.floats(-1e9, 1e9) | st.just(np.nan), min_size=1, max_size=300), st.integers(4, 40))
def test_thinning_keeps_the_ends_and_the_extremes(values, most):
    values = np.array([0.0, *values])
    kept = thin(values, most)
    assert len(kept) <= most
    assert (kept[0], kept[-1]) == (0, len(values) - 1)
    assert (np.diff(kept) > 0).all()
    assert (np.nanmin(values[kept]), np.nanmax(values[kept])) == (np.nanmin(values), np.nanmax(values))


def test_thinning_keeps_a_long_gap_and_rounding_keeps_small_changes():
    assert np.isnan((values := np.r_[np.ones(400), np.full(200, np.nan), np.ones(400)])[thin(values, 40)]).any()
    np.testing.assert_array_equal(unpacked(packed(close := np.array([1e9 + 0.25, np.nan, 1e9 + 0.5]))), close)


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=20))
def test_packing_is_exact_to_a_thousandth_of_the_spread(values):
    slack = max(np.ptp(values) or abs(values[0]), 1e-11 * np.abs(values).max(), 1e-297) / 1_000
    np.testing.assert_allclose(unpacked(packed(np.array(values))), values, atol=slack, rtol=0)


def test_a_run_without_time_for_its_explanation_says_how_to_get_it(tmp_path):
    tspo.search(seasonal(40), 4, time_budget=0.01, holidays="US", out=tmp_path)
    text = words(tmp_path / "report.html")
    assert "its parts. There was no time for it. To get them, run: tspo forecast --pipeline RUN --explain" in text
    assert "what each input is worth. There was no time for it." in text


def test_the_smallest_of_many_parts_are_summed_so_that_all_still_add_up():
    columns = {"trend": [5.0, 6.0], "other": [0.0, 0.0]} | {f"x{n}": [n, -2.0 * n] for n in range(1, 12)}
    parts = parts_of(columns, np.arange(2))
    assert [each["name"] for each in parts] == ["trend", *(f"x{n}" for n in range(11, 4, -1)), "4 smaller parts"]
    assert np.sum([unpacked(each["values"]) for each in parts], axis=0).tolist() == [5 + 66, 6 - 132]
