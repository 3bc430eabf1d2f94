import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tspo.combining.reconciliation import METHODS, reconcile, weights_of

methods = pytest.importorskip("hierarchicalforecast.methods")
trees = st.lists(st.lists(st.integers(1, 3), min_size=1, max_size=3), min_size=1, max_size=3)


def parents_and_sums(tree):
    """For a total, its states, their regions and their leaves."""
    regions = [1 + state for state, each in enumerate(tree) for _ in each]
    sizes = [size for each in tree for size in each]
    leaves = [1 + len(tree) + region for region, size in enumerate(sizes) for _ in range(size)]
    parents = np.array([-1, *[0] * len(tree), *regions, *leaves])
    sums = np.zeros((len(parents), len(leaves)))
    for column in range(len(leaves)):
        node = len(parents) - len(leaves) + column
        while node >= 0:
            sums[node, column], node = 1, parents[node]
    return parents, sums


@given(trees, st.integers(0, 99), st.sampled_from(METHODS))
def test_each_method_equals_that_of_hierarchicalforecast(tree, seed, method):
    (parents, sums), random = parents_and_sums(tree), np.random.default_rng(seed)
    forecasts, sizes = random.normal(10, 3, (len(parents), 4)), random.uniform(0.5, 3, (len(parents), 1))
    variances = {"mint-top": (sizes**2 * sums.sum(axis=1, keepdims=True)) ** 2}.get(method, sizes**2)
    theirs = {
        "mint-top": "wls_var",
        "mint-variance": "wls_var",
        "mint-structural": "wls_struct",
        "mint-ols": "ols",
    }.get(method)
    reconciler = methods.MinTrace(theirs) if theirs else methods.BottomUp()
    past = {"y_insample": sizes * [1, -1, 1, 1], "y_hat_insample": np.zeros((len(parents), 4))} if theirs else {}
    expected = reconciler.fit_predict(S=sums, y_hat=forecasts, **past)["mean"]
    weights = weights_of(method, variances * np.ones(4), parents)
    assert reconcile(forecasts, weights, parents, -np.inf, np.inf) == pytest.approx(expected, abs=1e-5)


@given(trees, st.integers(0, 99), st.sampled_from(METHODS))
def test_bounded_forecasts_add_up_too(tree, seed, method):
    (parents, sums), random = parents_and_sums(tree), np.random.default_rng(seed)
    forecasts, variances = random.normal(1, 3, (len(parents), 4)), random.integers(0, 3, (len(parents), 4)) * 1.0
    made = reconcile(forecasts, weights_of(method, variances, parents), parents, 0.0, 3.0)
    leaves = made[-sums.shape[1] :]
    assert made == pytest.approx(sums @ leaves)
    assert leaves.min() >= 0
    assert leaves.max() <= 3
