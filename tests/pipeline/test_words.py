"""Two members of an ensemble never read the same."""

import json
from dataclasses import dataclass

import pytest
from constructed import recipe_file
from hypothesis import given, settings
from hypothesis import strategies as st

import tspo
from tspo.pipeline.words import distinct_lines
from tspo.recipe import Individual, Recipe, Scheme, params

LAGS = [f"lag:{lag}" for lag in range(1, 8)]


@pytest.mark.parametrize(
    ("changes", "lines"),
    [
        ([{}, {"model": "theta", "features": []}], ["ridge", "theta"]),
        ([{}, {"strategy": "direct"}], ["ridge (recursive)", "ridge (direct)"]),
        ([{"params": {"alpha": 0.5}}, {}], ["ridge (alpha 0.5)", "ridge (default alpha)"]),
        ([{"params": {"alpha": a}} for a in (0.1231, 0.1232)], ["ridge (alpha 0.1231)", "ridge (alpha 0.1232)"]),
        ([{}, {"features": LAGS}], ["ridge (1 feature)", "ridge (7 features)"]),
        ([{"features": LAGS[1:]}, {"features": LAGS[:-1]}], ["ridge (without lag 1)", "ridge (with lag 1)"]),
        (
            [{}, {"history": 0.5}, {"target": "difference"}],
            ["ridge (level target, all the past)", "ridge (level target, the last 50%)", "ridge (difference target)"],
        ),
        ([{}, {}], ["ridge, variant 1", "ridge, variant 2"]),
    ],
)
def test_a_pipeline_names_what_tells_its_members_apart(tmp_path, changes, lines):
    path = recipe_file(tmp_path, [])
    stored, ridge = json.loads(path.read_text()), {"model": "ridge", "features": LAGS[:1]}
    members = [{"weight": 1.0, "scheme": {}, "individuals": [ridge | each]} for each in changes]
    stored["pipelines"][0]["members"] = members
    path.write_text(json.dumps(stored))
    shown = repr(tspo.load(path)).removesuffix(">").splitlines()[1:]
    assert [each.partition("whole series: ")[2] for each in shown] == lines


def test_a_field_that_a_scheme_gains_is_named_without_further_ado():
    @dataclass(frozen=True)
    class Later(Scheme):
        damping: float = 0.0

        def to_plain(self):
            return super().to_plain() | {"damping": self.damping}

    recipes = [Recipe(Later(damping=each), (Individual("theta"),)) for each in (0.8, 0.9)]
    assert distinct_lines(recipes) == ["whole series (damping 0.8): theta", "whole series (damping 0.9): theta"]


individuals = st.builds(
    Individual,
    st.just("ridge"),
    st.sets(st.sampled_from(LAGS)).map(sorted).map(tuple),
    st.dictionaries(st.sampled_from("ab"), st.floats(0.1, 0.11) | st.booleans() | st.sampled_from("xy")).map(params),
    st.sampled_from(["direct", "recursive"]),
    history=st.sampled_from(["all", "regime", 0.5, 0.5001]),
)
schemes = st.builds(
    Scheme, despike=st.booleans(), diagnose=st.booleans(), periods=st.sampled_from([None, (7,), (7, 28)])
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.builds(Recipe, schemes, st.tuples(individuals)), max_size=8, unique=True))
def test_different_recipes_differ_in_words_and_need_no_number(recipes):
    lines = distinct_lines(recipes)
    assert len(set(lines)) == len(recipes)
    assert not any("variant" in each for each in lines)
