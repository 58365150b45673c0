"""Simulates a batch reactor, fits the network of surrogate.ddm to the runs, and writes it to data/.

It needs scikit-learn and skl2onnx.
"""

from pathlib import Path

import numpy as np
from skl2onnx import to_onnx
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


def reactor(kelvin, minutes, catalyst):
    """The shares of product and of waste, where feed turns to product and product to waste."""
    first = 0.05 * catalyst * np.exp(5000 * (1 / 350 - 1 / kelvin))
    second = 0.004 * (1 + catalyst) * np.exp(8000 * (1 / 350 - 1 / kelvin))
    feed = np.exp(-first * minutes)
    product = first / (first - second) * (np.exp(-second * minutes) - feed)
    return np.column_stack([product, 1 - feed - product])


def main():
    training, unseen = np.random.default_rng(1).uniform([330, 10, 0.5], [380, 90, 2], (2, 600, 3))
    network = MLPRegressor(
        hidden_layer_sizes=(10, 8),
        activation="tanh",
        solver="lbfgs",
        alpha=1e-3,
        max_iter=3000,
        tol=1e-7,
        random_state=0,
    )
    model = make_pipeline(StandardScaler(), network).fit(training, reactor(*training.T))
    exported = to_onnx(model, training[:1].astype(np.float32), name="reactor")
    (Path(__file__).parent / "data" / "reactor.onnx").write_bytes(exported.SerializeToString())
    error = model.predict(unseen) - reactor(*unseen.T)
    print(f"root mean square error on unseen runs: {np.mean(error**2) ** 0.5:.4f}")


if __name__ == "__main__":
    main()
