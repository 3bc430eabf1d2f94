"""This autoregression is the mean of small neural networks, each with one hidden layer."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats, Ints

# Without weight decay, a recursive forecast from a few dozen rows follows their noise.
DECAY = 0.1
# The fit stops after this many steps, because a search fits many networks.
ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class LaggedNetwork:
    """It holds the networks side by side as one wide layer, which works on values less `centre`, over `spread`."""

    lags: Ints
    centre: float
    spread: float
    hidden: Floats
    hidden_bias: Floats
    output: Floats
    output_bias: float

    def forecast(self, values: Floats, horizon: int) -> Floats:
        reach = int(self.lags.max())
        path = np.r_[(values[-reach:] - self.centre) / self.spread, np.zeros(horizon)]
        for at in range(reach, reach + horizon):
            path[at] = np.tanh(path[at - self.lags] @ self.hidden + self.hidden_bias) @ self.output + self.output_bias
        return path[reach:] * self.spread + self.centre


def fit_network(values: Floats, lags: Ints, repeats: int, seed: int) -> LaggedNetwork:
    """`values` are longer than the largest lag. Each network has half as many hidden nodes as inputs, and one more."""
    from sklearn.neural_network import MLPRegressor

    centre, spread = float(values.mean()), float(values.std()) or 1.0
    scaled, rows = (values - centre) / spread, np.arange(lags.max(), len(values))
    settings = {"activation": "tanh", "solver": "lbfgs", "alpha": DECAY, "max_iter": ITERATIONS}
    networks = [
        MLPRegressor(hidden_layer_sizes=(len(lags) // 2 + 1,), random_state=int(state), **settings).fit(
            scaled[rows[:, None] - lags], scaled[rows]
        )
        for state in np.random.SeedSequence(seed).generate_state(repeats)
    ]
    return LaggedNetwork(
        lags,
        centre,
        spread,
        np.hstack([each.coefs_[0] for each in networks]),
        np.hstack([each.intercepts_[0] for each in networks]),
        np.hstack([each.coefs_[1][:, 0] for each in networks]) / repeats,
        float(np.mean([each.intercepts_[1] for each in networks])),
    )
