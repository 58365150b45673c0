"""Gaussian processes, support vectors, trees and further activations, against onnxruntime."""

from pathlib import Path

import numpy as np
import pytest
from onnx import TensorProto, numpy_helper
from onnx.helper import make_node as node
from skl2onnx import to_onnx
from sklearn import ensemble, impute, pipeline, preprocessing, svm, tree
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from support.surrogates import MODES, assert_agrees, by_ddlang, file_of, random_trees, save

from ddlang import ModelError
from ddlang.language.networks import trees
from ddlang.language.networks.onnx_file import read_network
from ddlang.language.reader import read_text
from ddlang.model.graph import Operator, reachable

pytestmark = [pytest.mark.usefixtures("write"), pytest.mark.filterwarnings("ignore")]

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(3, 2, (24, 3))
Y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 9
POINTS = np.float32([[0.3, -1.2, 2], [-2, 0.5, 0.1], [4, 2.5, 9]])
WEIGHTS = {"w": np.float32([0.5, -2, 3]), "two": np.float32(2), "three": np.int64(3), "last": np.int64([-1])}
WEIGHTS |= {"sizes": np.int64([2, 1]), "shape": np.int64([1, 1]), "half": np.float32(-0.7)}

OPERATORS = {
    **{
        name: [node(name, ["x"], ["y"])]
        for name in ["Gelu", "Elu", "Selu", "Celu", "Mish", "Softsign", "Sin", "Cos", "Softmax"]
    },
    **{name: [node(name, ["x"], ["y"])] for name in ("HardSigmoid", "HardSwish", "LeakyRelu")},
    **{f"{name} with alpha": [node(name, ["x"], ["y"], alpha=0.3)] for name in ("Elu", "Celu", "Selu")},
    **{name: [node(name, ["x", "w"], ["y"])] for name in ("PRelu", "Sum", "Mean", "LayerNormalization")},
    **{
        name: [node(f"Reduce{name}", ["x", "last"], ["y"], keepdims=0)]
        for name in ("Sum", "Prod", "SumSquare", "L2", "Max", "Min")
    },
    "ReduceMean": [node("ReduceMean", ["x", "last"], ["m"]), node("Sub", ["x", "m"], ["y"])],
    "Gelu by tanh": [node("Gelu", ["x"], ["y"], approximate="tanh")],
    "square": [node("Pow", ["x", "two"], ["y"])],
    "whole exponent": [node("Pow", ["x", "three"], ["y"])],
    "broken exponent": [node("Abs", ["x"], ["a"]), node("Pow", ["a", "half"], ["y"])],
    "variable exponent": [node("Pow", ["two", "x"], ["y"])],
    "layer norm with a bias": [
        node("LayerNormalization", ["x", "w", "w"], ["n", "m", "s"], epsilon=0.1, axis=1),
        node("Sum", ["n", "m", "s"], ["y"]),
    ],
    "Split by sizes": [node("Split", ["x", "sizes"], ["a", "b"], axis=1), node("Mul", ["a", "b"], ["y"])],
    "Split unevenly": [
        node("Split", ["x"], ["a", "b"], axis=1, num_outputs=2),
        node("Sub", ["a", "b"], ["y"]),
    ],
    "Expand": [node("Expand", ["x", "shape"], ["y"])],
}


@pytest.mark.parametrize("nodes", OPERATORS.values(), ids=OPERATORS)
def test_an_operator_has_the_values_of_onnxruntime(nodes):
    save(file_of(nodes, 3, weights=WEIGHTS))
    assert_agrees(POINTS)


KERNELS = {
    "anisotropic with noise": kernels.ConstantKernel(2) * kernels.RBF([1, 2, 3]) + kernels.WhiteKernel(0.1),
    "Matern 1/2": kernels.Matern(1.3, nu=0.5),
    "Matern 3/2": kernels.ConstantKernel(0.5) * kernels.Matern([1.3, 2, 4], nu=1.5),
    "rational plus a constant": kernels.RationalQuadratic(1.3, 0.7) + kernels.ConstantKernel(2),
    "periodic plus linear": kernels.ExpSineSquared(3.0, 40.0) + kernels.DotProduct(),
}


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
@pytest.mark.parametrize(("precision", "options"), [(np.float64, {}), (np.float32, {"optim": "cdist"})])
def test_a_gaussian_process_has_its_mean_and_deviation(kernel, precision, options):
    process = GaussianProcessRegressor(kernel, alpha=0.5, optimizer=None, normalize_y=True).fit(X[:8], Y[:8])
    # skl2onnx fails on the scalar that normalize_y leaves here.
    process._y_train_std = np.atleast_1d(process._y_train_std)
    process.predict(X, return_std=True)
    save(to_onnx(process, X[:1].astype(precision), options=options | {"return_std": True}))
    assert_agrees(np.float32([*POINTS, X[0] + 0.5]), 1e-12 if precision is np.float64 else 1e-4)


def test_a_deviation_that_is_only_reported_adds_no_condition():
    process = GaussianProcessRegressor(KERNELS["Matern 3/2"], optimizer=None).fit(X[:4], Y[:4])
    save(to_onnx(process, X[:1], options={"return_std": True}))
    text = 'use "f.onnx" as f; var x; minimize f(x, 1, 2)[1]; let s = f({}, 1, 2)[2];'
    assert not read_text(text.format("x")).guards
    assert read_text(text.format("log(x)")).guards


@pytest.mark.parametrize("kernel", ["rbf", "poly", "sigmoid", "linear"])
def test_support_vectors_have_their_values(kernel):
    steps = impute.SimpleImputer(), preprocessing.StandardScaler(), svm.SVR(kernel=kernel, coef0=0.5)
    save(to_onnx(pipeline.make_pipeline(*steps).fit(X, Y), np.float32(X[:1])))
    assert_agrees(POINTS, 1e-5)


def around_thresholds(precision):
    """Points with one coordinate at, just below and just above a place where ddlang's trees jump."""
    points = []
    for call in reachable(read_network(Path("f.onnx"), None).outputs):
        if call.operator is Operator.CALL and hasattr(call.payload, "leaves"):
            for variable, cuts in zip(call.operands, call.payload.leaves.cuts, strict=True):
                for cut in cuts[:: 1 + len(cuts) // 6]:
                    near = [
                        np.nextafter(one(cut), one(way))
                        for one in (np.float64, precision)
                        for way in (-99, 99)
                    ]
                    for x in (cut, *near):
                        points.append(X[len(points) // 5 % len(X)].copy())
                        points[-1][variable.payload] = x
    assert points
    return points


TREES = {
    "one tree": [tree.DecisionTreeRegressor()],
    "forest after a scaler": [preprocessing.StandardScaler(), ensemble.RandomForestRegressor(3)],
    "boosting after two scalers": [
        preprocessing.RobustScaler(),
        preprocessing.MinMaxScaler((-1, 7), clip=True),
        ensemble.GradientBoostingRegressor(n_estimators=4),
    ],
    "histograms": [ensemble.HistGradientBoostingRegressor(max_iter=4, min_samples_leaf=2)],
    "bagging": [preprocessing.MaxAbsScaler(), ensemble.BaggingRegressor(n_estimators=2)],
}


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("steps", TREES.values(), ids=TREES)
def test_scikit_learns_trees_jump_at_the_very_floats_where_onnxruntime_does(steps, precision):
    if precision is np.float64 and isinstance(steps[-1], ensemble.BaggingRegressor):
        steps = [*steps[:-1], ensemble.ExtraTreesRegressor(2)]
    steps[-1].set_params(random_state=0)
    model = to_onnx(pipeline.make_pipeline(*steps).fit(X, Y), X[:1].astype(precision))
    # skl2onnx declares float64 for what is float32, and onnxruntime would refuse that.
    model.graph.output[0].type.tensor_type.elem_type = TensorProto.FLOAT
    save(model)
    assert_agrees(around_thresholds(precision))


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("scale", [None, -0.3, 0.0])
def test_each_kind_of_test_is_as_strict_as_in_onnxruntime(precision, scale):
    settings = {"n_targets": 2, "aggregate_function": "AVERAGE", "base_values": [1.0, -2.0]}
    nodes = [random_trees(np.random.default_rng(1), 3, 8, 2, [0, 0.1, 3, -1], MODES, "s", **settings)]
    front = node("Scaler", ["x"], ["s"], domain="ai.onnx.ml", offset=[1.1], scale=[scale or 0.0])
    save(file_of([node("Identity", ["x"], ["s"]) if scale is None else front, *nodes], 3, precision))
    assert_agrees([*POINTS, [0, 3, -1], [0.1, 0.1, 0], *(around_thresholds(precision) if scale != 0 else [])])


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_the_newer_operator_has_its_values_and_sets(precision):
    tensors = {
        "nodes_modes": np.uint8([0, 6, 1, 6, 3]),
        "nodes_splits": precision([0.1, 0, 0.3, 0, 2]),
        "membership_values": precision([1, 3, np.nan, 0.1, np.nan]),
        "leaf_weights": precision([1, 2, 4, 8, 16, 32, 64]),
    }
    lists = {
        "nodes_featureids": [0, 1, 2, 0, 1],
        "tree_roots": [0, 3],
        "leaf_targetids": [0, 1, 0, 0, 1, 0, 1],
    }
    lists |= {"nodes_truenodeids": [1, 0, 2, 4, 5], "nodes_trueleafs": [0, 1, 1, 1, 1]}
    lists |= {"nodes_falsenodeids": [2, 1, 3, 4, 6], "nodes_falseleafs": [0, 1, 1, 0, 1]}
    given = lists | {name: numpy_helper.from_array(value) for name, value in tensors.items()}
    save(
        file_of(
            [node("TreeEnsemble", ["x"], ["y"], domain="ai.onnx.ml", n_targets=2, **given)],
            3,
            precision,
            ml=5,
        )
    )
    assert_agrees([[a, b, c] for a in (0, 0.1, 0.2) for b in (1, 2, 2.5, 3) for c in (0.2, 0.3)])
    assert_agrees(around_thresholds(precision))


def test_a_tree_that_is_one_leaf_is_a_number():
    save(to_onnx(tree.DecisionTreeRegressor().fit(X, np.full(len(X), 2.5)), np.float32(X[:1])))
    assert by_ddlang(POINTS).tolist() == [[2.5]] * 3


def changed(**attributes):
    old = random_trees(np.random.default_rng(0), 3, 1, 1, [0.5])
    kept = [one for one in old.attribute if one.name not in attributes]
    new = node(old.op_type, old.input, old.output, domain=old.domain, **attributes)
    new.attribute.extend(kept)
    return new


@pytest.mark.parametrize(
    ("refused", "words"),
    [
        (changed(post_transform="PROBIT"), "post_transform is not supported"),
        (changed(aggregate_function="MAX"), "the MAX of its trees"),
        (changed(nodes_truenodeids=[0, 0, 0]), "damaged.*leads to no leaf"),
        (changed(nodes_falsenodeids=[7, 0, 0]), "damaged.*leads to no leaf"),
        (changed(nodes_featureids=[-1, 0, 0]), "damaged.*feature beyond the 3"),
        (changed(nodes_values=[np.nan, 0.0, 0.0]), "damaged.*NaN"),
        (changed(target_weights=[np.inf, 0.0]), "damaged.*infinite"),
        (changed(target_ids=[0, 1]), "damaged"),
        (
            node("TreeEnsembleClassifier", ["x"], ["y"], domain="ai.onnx.ml"),
            "operator .*TreeEnsembleClassifier",
        ),
        (
            node(
                "SVMRegressor", ["x"], ["y"], domain="ai.onnx.ml", one_class=1, rho=[0.0], coefficients=[1.0]
            ),
            "one-class",
        ),
        (node("CDist", ["x", "x"], ["y"], domain="com.microsoft", metric="cosine"), "metric cosine"),
        (
            node("Imputer", ["x"], ["y"], domain="ai.onnx.ml", imputed_value_floats=[1.0]),
            "another value than NaN",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_reason(refused, words):
    save(file_of([refused], 3))
    with pytest.raises(ModelError, match=words):
        by_ddlang(POINTS)


def test_trees_have_a_limit_on_their_size(monkeypatch):
    save(file_of([random_trees(np.random.default_rng(0), 3, 4, 2, [1, 2, 3])], 3))
    monkeypatch.setattr(trees, "MOST_LEAVES", 4)
    with pytest.raises(ModelError, match="the limit is 4 leaves"):
        by_ddlang(POINTS)


@pytest.mark.parametrize("name", ["torch_gelu.onnx", "torch_square.onnx"])
def test_what_pytorch_exported_has_its_values(name):
    for point in POINTS:
        assert_agrees([point], name=(Path(__file__).parent / name).as_posix())


def test_the_manuals_example_prints_what_it_says(capsys):
    manual = (Path(__file__).parents[3] / "docs/surrogates.md").read_text(encoding="utf-8")
    code = manual.split("```python\n")[1].split("```")[0]
    exec(code, {})
    assert capsys.readouterr().out == code.split("# ")[-1]
