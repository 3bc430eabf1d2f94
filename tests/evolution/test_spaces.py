import random
from collections import Counter
from dataclasses import replace

import pytest
from constructed import space_file
from hypothesis import given
from hypothesis import strategies as st

import tspo
from tspo.evolution.operators import Genes
from tspo.evolution.space.file import load_space
from tspo.features.ids import Shape
from tspo.pipeline.checks import check_individual
from tspo.recipe import Individual

GENES = Genes(load_space("default"), Shape(200, (12,), ("month",)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[models.pretrained]\ntuned = true", "only a seed can be fine-tuned"),
        ("[search]\nelite = 0", "search.elite must be 1 or more"),
        ("[serach]", "got 'serach'"),
        ("[search]\npopulaton = 4", "got 'populaton'"),
        ("[search]\npopulation = 'many'", "search.population must be a whole number"),
        ("[search]\ncrossover = 1.5", "search.crossover is a probability"),
        ("[validation]\nkind = 'random'", "validation.kind must be one of rolling, blocks"),
        ("[models.prophet]", "models.prophet: The model 'prophet' is not built in"),
        ("[models.ridge]\nalfa = [1.0]", "models.ridge.alfa"),
        ("[models.ridge]\nalpha = {low = 2.0, high = 1.0}", "models.ridge.alpha: low must not exceed high"),
        ("[models.xgboost]\nrounds = [1.5]", "models.xgboost.rounds"),
        ("[genes]\ntarget = ['square']", "genes.target"),
        ("[features]\ngroups = ['moon']", "features.groups"),
        ("[[schemes]]\ndecomposition = 'stl'\nwindow = 4", r"schemes\[1\].*got 'window'"),
        ("[[seeds]]\nindividuals = []", r"seeds\[1\]: individuals needs one entry for each of series"),
        ("schemes = 3", r"must be written as \[\[schemes\]\]"),
        ("format_version = 2", "Upgrade tspo"),
        ("[search", "not valid TOML"),
        ("\n", "the file is empty"),
        ("format_version = '1'", "format_version must be a whole number"),
        ("[models.naive]\nalpha = 1", "'alpha', but it has none"),
    ],
)
def test_a_wrong_space_is_refused_with_its_key(text, message, tmp_path):
    with pytest.raises(tspo.InputError, match=message):
        tspo.search([1.0, 2, 3], space=space_file(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_space_may_be_saved_by_a_windows_editor(encoding, tmp_path):
    (tmp_path / "s.toml").write_bytes("# größer\r\n[search]\r\npopulation = 3\r\n".encode(encoding))
    assert tspo.search([1.0, 2, 3], space=tmp_path / "s.toml").summary["settings"]["population"] == 3


def test_crossover_swaps_the_feature_sets_and_nothing_else():
    first, second = Individual("ridge", ("lag:1",), (("alpha", 1.0),)), Individual("svr", ("lag:2", "lag:3"))
    expected = Individual("ridge", ("lag:2", "lag:3"), (("alpha", 1.0),)), Individual("svr", ("lag:1",))
    assert GENES.mate(first, second, random.Random(0)) == expected


def test_crossover_exchanges_only_the_genes_that_both_models_allow():
    ridge = Individual("ridge", ("lag:1",), strategy="multi-output", target="centred")
    children = {GENES.mate(ridge, Individual("svr", ("lag:2",)), random.Random(seed))[1] for seed in range(20)}
    assert {(each.strategy, each.target) for each in children} == {("recursive", "level"), ("recursive", "centred")}


def test_the_three_mutations_come_at_their_rates():
    parent, rng = Individual("ridge", tuple(f"lag:{lag}" for lag in range(100, 140))), random.Random(0)
    space = replace(GENES.space, settings=replace(GENES.space.settings, mutate_again=0))
    once = replace(GENES, space=replace(space, features=replace(space.features, group_rate=0)))
    children = [once.mutate(parent, list(GENES.space.models), rng) for _ in range(3000)]
    kinds = Counter("model" if c.model != "ridge" else "F" if c.features != parent.features else "P" for c in children)
    assert [kinds[kind] / 3000 for kind in ("F", "model", "P")] == pytest.approx([0.4, 0.2, 0.4], abs=0.03)


@given(st.randoms(use_true_random=True))
def test_any_line_of_mutants_stays_valid_and_survives_json(rng):
    individual = GENES.random_individual(list(GENES.space.models), rng)
    for _ in range(10):
        individual = GENES.mutate(individual, list(GENES.space.models), rng)
        check_individual(individual, {})
        assert Individual.from_plain(individual.to_plain()) == individual
