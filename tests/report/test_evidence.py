"""Whether the intervals held, and what the pretrained model and evolution added."""

import numpy as np
import pytest
from constructed import dated, noise, seasonal, space_file
from pretrained.searches import needs_extra, search
from report.pages import record_of, said, words

import tspo
from tspo.cli.summary import summary_text

# The only seed repeats the last value, and evolution can find a model that follows the season.
POOR_SEED = """
[search]
population = 4
[features]
tsfresh = []
[[schemes]]
decomposition = "none"
[models.ridge]
[[seeds]]
name = "last"
weight = 1.0
individuals = [{ model = "naive" }]
"""


def searched(result):
    return record_of(result)["workings"][0]["search"]


def held(coverage):
    return {each["level"]: 1 - (each["below"] + each["above"]) / coverage["values"] for each in coverage["levels"]}


@pytest.mark.parametrize(("growth", "finding"), [(1, "about as it should"), (6, "so it is too narrow")])
def test_intervals_hold_on_steady_noise_and_fail_on_later_folds_where_it_grows(tmp_path, growth, finding):
    sizes = np.r_[np.ones(270), np.linspace(1, growth, 10), np.full(120, growth)]
    space = space_file(tmp_path, POOR_SEED + "[validation]\nfolds = 24")
    result = tspo.search(100 + sizes * noise(400), 10, generations=0, population=2, space=space, out=tmp_path / "run")
    coverage = searched(result)["coverage"]
    assert (coverage["all"]["values"], coverage["later"]["values"]) == (240, 120)
    assert held(coverage["all"])[80] == pytest.approx(0.8, abs=0.08)
    sentence = f"did not set its width, the 80% range held {held(coverage['later'])[80]:.0%} of the values, {finding}."
    assert sentence in said(result.folder / "report.html", "sureness")
    assert sentence in summary_text(result._run)


def test_evolution_is_measured_against_its_seed_on_the_folds_that_it_saw_and_on_the_others(tmp_path):
    series = dated(100 + np.resize([0, 30, -20, 10], 160) + noise(160), "QS")
    options = {"metric": "mae", "space": space_file(tmp_path, POOR_SEED), "out": tmp_path / "run"}
    result = tspo.search(series, 4, generations=1, **options)
    added, folds = searched(result)["additions"], result.summary["validation"]["folds"]
    seen, kept = added["evolution"]["seen"], added["evolution"]["held_out"]
    assert seen["folds"] + kept["folds"] == folds > 2 * kept["folds"]
    values, stops = series.to_numpy(), next(iter(result._run.answers.values())).findings.stops
    last = np.mean([np.abs(values[stop : stop + 4] - values[stop - 1]) for stop in stops])
    for side, wanted in (("without", last), ("with", result.summary["validation"]["error"])):
        assert (seen[side] * seen["folds"] + kept[side] * kept["folds"]) / folds == pytest.approx(wanted)
    text = words(result.folder / "report.html", '<div class="additions">(.*?)</details>')
    assert f"gave {1 - kept['with'] / kept['without']:.0%} less error on the folds kept from it." in text
    assert "The folds that evolution saw flatter it" in text
    assert "pretrained" not in text
    ((winner, *ancestors),) = searched(result)["descent"]
    assert winner["validation_error"] == pytest.approx(result.summary["validation"]["winner_error"])
    row = result.history[result.history["validation_error"] == winner["validation_error"]].iloc[0]
    parents = result.history.iloc[list(row["parents"])]["validation_error"]
    assert [each["validation_error"] for each in ancestors[:1]] == sorted(parents)[:1]
    assert winner["pipeline"] in words(result.folder / "report.html", '<div class="descent">(.*?)</details>')


@needs_extra
def test_the_pretrained_model_is_measured_against_a_search_without_it(tmp_path):
    series, options = seasonal(40), {"generations": 0, "jobs": 1}
    both, alone = search(series, out=tmp_path / "run", **options), search(series, pretrained="none", **options)
    compared = searched(both)["additions"]["pretrained"]["all"]
    assert compared["without"] == pytest.approx(alone.summary["validation"]["error"])
    assert compared["with"] == pytest.approx(both.summary["validation"]["error"])


def compared(without, error, margin):
    return {"folds": 8, "without": without, "with": error, "margin": margin}


@pytest.mark.parametrize(
    ("pretrained", "evolution", "phrases"),
    [
        (
            {"weight": 0.6, "all": compared(1.0, 0.8, 0.3)},
            {"weight": 0.0, "seen": compared(1.0, 0.7, 0.1), "held_out": compared(1.0, 1.1, 0.2)},
            ["60% of the weight. There is too little history to tell what that adds.", "It added nothing"],
        ),
        (
            {"weight": 0.3, "all": compared(1.0, 1.2, 0.1)},
            {"weight": 1.0, "seen": compared(1.0, 0.7, None), "held_out": None},
            ["gave 20% more error on the folds. ", "its gain on new data is unknown"],
        ),
        ({"weight": 0.0, "all": compared(0.0, 0.0, 0.0)}, None, ["earned no weight", "It added nothing"]),
    ],
)
def test_a_loss_and_a_doubtful_gain_are_called_so(record, report_of, pretrained, evolution, phrases):
    record["details"][0]["search"]["additions"] = {"pretrained": pretrained, "evolution": evolution}
    text = words(report_of(record))
    assert [each for each in phrases if each not in text] == []
    assert "±" not in text


@pytest.mark.parametrize(("windows", "error"), [(2, 0.01), (8, 0.275)])
def test_a_coverage_that_chance_could_explain_gets_words_and_no_figure(record, report_of, windows, error):
    levels = [{"level": 80, "below": 14, "above": 14, "error": error}]
    checked = {"folds": 8, "windows": windows, "values": 100, "levels": levels}
    record["details"][0]["search"]["coverage"] = {"all": checked, "later": None}
    text = words(report_of(record))
    assert "too little history to tell whether the 80% range holds" in text
    assert "72%" not in text


def test_the_folds_of_separate_searches_are_counted_together(many):
    record = record_of(many)
    values = sum(each["search"]["coverage"]["all"]["values"] for each in record["workings"])
    assert record["evidence"]["coverage"]["all"]["values"] == values


def test_a_pooled_hierarchy_does_not_give_the_error_of_its_total_for_that_of_all(tree):
    errors = {row["id"]: row["expected"] for row in record_of(tree)["series"]}
    assert errors["Total"] != errors["north/a"]
    assert f"about {errors['north/a']:#.3g} on new data" in said(tree.folder / "report.html", "workings")
