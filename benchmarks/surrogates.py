"""Train surrogates with scikit-learn, export them to ONNX, and time the proof of each one's minimum.

    python benchmarks/surrogates.py [PART OF A NAME ...] [--time-limit 10] [--seed 0] [--folder DIR]

Each line also has onnxruntime's value at the reported point, and its least one at 20,000 random points.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnxruntime
from skl2onnx import to_onnx
from sklearn import ensemble, pipeline, preprocessing, svm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, RationalQuadratic, WhiteKernel

import ddlang

#: Functions on the unit cube, of a table of points and a random matrix.
SHAPES: dict[str, Callable[[Any, Any], Any]] = {
    "bowl": lambda x, a: ((x - 0.4) ** 2).sum(1) + 0.2 * np.sin(x @ a[:, 0]) - 1,
    "waves": lambda x, a: np.sin(2 * x @ a).sum(1),
    "ripples": lambda x, a: ((x - 0.4) ** 2 + 0.3 * np.cos(9 * x)).sum(1),
}


class Case(NamedTuple):
    estimator: Any
    shape: str
    inputs: int
    points: int
    noise: float
    precision: Any = np.float32
    #: What the model says besides minimizing `f(x)`.
    rows: str = ""


def process(kernel: Any, shape: str, inputs: int, noise: float = 0.0) -> Case:
    kernel = ConstantKernel() * kernel + WhiteKernel(1e-2) if noise else ConstantKernel() * kernel
    estimator = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)
    return Case(estimator, shape, inputs, 200, noise, np.float64)


def cases() -> dict[str, Case]:
    found = {}
    for shape in SHAPES:
        for inputs in (2, 4, 6):
            lengths = np.ones(inputs), (0.1, 1e3)
            found[f"rbf_{shape}_{inputs}"] = process(RBF(*lengths), shape, inputs)
            found[f"noisy_rbf_{shape}_{inputs}"] = process(RBF(*lengths), shape, inputs, 0.05)
            found[f"matern_{shape}_{inputs}"] = process(Matern(*lengths, nu=1.5), shape, inputs)
            found[f"rational_{shape}_{inputs}"] = process(
                RationalQuadratic(1.0, 1.0, lengths[1]), shape, inputs
            )
            vectors = pipeline.make_pipeline(preprocessing.StandardScaler(), svm.SVR(C=100, epsilon=0.02))
            found[f"svr_{shape}_{inputs}"] = Case(vectors, shape, inputs, 200, 0.05)
        for depth, inputs in ((3, 4), (3, 10), (4, 6), (5, 4), (5, 10)):
            boosted = ensemble.GradientBoostingRegressor(max_depth=depth, random_state=0)
            found[f"boosted_{shape}_{inputs}_depth_{depth}"] = Case(boosted, shape, inputs, 1000, 0.1)
        found[f"histogram_{shape}_6"] = Case(ensemble.HistGradientBoostingRegressor(), shape, 6, 2000, 0.1)
        forest = ensemble.RandomForestRegressor(max_depth=8, random_state=0)
        found[f"forest_{shape}_6"] = Case(forest, shape, 6, 1000, 0.1)
        budget = "subject to sum(x[i] for i in I) <= 2;"
        found[f"budget_{shape}_8"] = found[f"boosted_{shape}_6_depth_4"]._replace(inputs=8, rows=budget)
    return found


def export(case: Case, seed: int, path: Path) -> None:
    random = np.random.default_rng(seed)
    x = random.random((case.points, case.inputs))
    y = SHAPES[case.shape](x, random.normal(size=(case.inputs, 6))) + case.noise * random.normal(size=len(x))
    with warnings.catch_warnings(action="ignore"):
        model = to_onnx(case.estimator.fit(x, y), x[:1].astype(case.precision))
    path.write_bytes(model.SerializeToString())


def predict(case: Case, path: Path, points: Any) -> Any:
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(path, settings)
    return session.run(None, {"X": np.asarray(points, case.precision)})[0].ravel()


def measure(case: Case, path: Path, time_limit: float) -> str:
    text = f"""use "{path.name}" as f; set I = 1..{case.inputs}; var x[I] in [0, 1];
        minimize f(x[i] for i in I); {case.rows}"""
    path.with_suffix(".ddm").write_text(text)
    began = time.process_time()
    result = ddlang.load(path.with_suffix(".ddm")).solve(time_limit=time_limit)
    seconds = time.process_time() - began
    there = predict(case, path, [[*result.solution.values()]])[0] if result.solution else np.nan
    sample = np.random.default_rng([1, 2]).random((20_000, case.inputs))
    sampled = np.nan if case.rows else predict(case, path, sample).min()
    numbers = (np.nan if one is None else one for one in (result.bound, result.objective, there, sampled))
    return f"{result.status:11}{seconds:6.1f}{result.nodes:8}" + "".join(f"{one:13.7g}" for one in numbers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="keep the files here, and use those that it has")
    options = parser.parse_args()
    titles = "".join(f"{title:>13}" for title in ("bound", "objective", "onnxruntime", "sampled"))
    print(f"{'model':28}{'status':11}{'CPU s':>6}{'nodes':>8}{titles}")
    with tempfile.TemporaryDirectory() as scratch:
        for name, case in cases().items():
            if any(part in name for part in options.names):
                path = Path(options.folder or scratch, f"{name}_{options.seed}.onnx")
                if not path.exists():
                    export(case, options.seed, path)
                print(f"{name:28}{measure(case, path, options.time_limit)}", flush=True)


if __name__ == "__main__":
    main()
