"""Networks as their exporters write them, against onnxruntime."""

import random
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import TensorProto, helper, numpy_helper
from onnx.helper import make_node as node

import ddlang
from ddlang import ModelError
from ddlang.language.networks import onnx_file, tensors
from ddlang.language.reader import read_text
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate

RANDOM = np.random.default_rng(0)
SHAPES = {"W": (3, 4), "Wt": (4, 3), "b": (4,), "V": (4, 2), "Vt": (2, 4), "c": (2,), "mean": (1, 3)}
WEIGHTS = {name: RANDOM.normal(size=shape).astype(np.float32) for name, shape in SHAPES.items()}
WEIGHTS |= {"spread": np.float32([[0.5, 2, 3]]), "positive": np.float32([0.5, 2, 3, 0.1])}
WEIGHTS |= {name: np.float32(value) for name, value in (("one", 1), ("two", 2), ("twenty", 20))}
WEIGHTS |= {"first": np.int64([0]), "second": np.int64([1]), "rest": np.int64([-1]), "zero": np.int64(0)}


def network(nodes, inputs=None, outputs=("y",), opset=17):
    used = {name for one in nodes for name in one.input}
    graph = helper.make_graph(
        nodes,
        "net",
        [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)
            for name, shape in (inputs or {"x": ["batch", 3]}).items()
        ],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        [numpy_helper.from_array(np.asarray(w), name) for name, w in WEIGHTS.items() if name in used],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8)


def torch_layers(*middle, **settings):
    """nn.Linear is a Gemm with its weights transposed."""
    first = node("Gemm", ["x", "Wt", "b"], ["h"], alpha=1.0, beta=1.0, transB=1)
    return network([first, *middle, node("Gemm", ["a", "Vt", "c"], ["y"], transB=1)], **settings)


def torch_softplus(beta, threshold="twenty"):
    return torch_layers(
        node("Mul", ["h", beta], ["scaled"]),
        node("Softplus", ["scaled"], ["soft"]),
        node("Div", ["soft", beta], ["smooth"]),
        node("Greater", ["scaled", threshold], ["far"]),
        node("Where", ["far", "h", "smooth"], ["a"]),
    )


TANH = torch_layers(node("Tanh", ["h"], ["a"]))
NETWORKS = {
    **{kind: torch_layers(node(kind, ["h"], ["a"])) for kind in ("Tanh", "Sigmoid", "Relu", "Softplus")},
    "LeakyRelu": torch_layers(node("LeakyRelu", ["h"], ["a"], alpha=0.2)),
    "Clip": torch_layers(node("Clip", ["h", "", "one"], ["a"])),
    "old Clip": torch_layers(node("Clip", ["h"], ["a"], min=0.0, max=1.5), opset=9),
    "softplus with a threshold": torch_softplus("one"),
    "softplus with a beta": torch_softplus("two"),
    "batch norm and dropout": torch_layers(
        node("BatchNormalization", ["h", "b", "positive", "b", "positive"], ["n"], epsilon=0.01),
        node("Dropout", ["n"], ["a"]),
    ),
    "view by the batch size": torch_layers(
        node("Shape", ["h"], ["shape"]),
        node("Gather", ["shape", "zero"], ["count"]),
        node("Unsqueeze", ["count", "first"], ["counts"]),
        node("Constant", [], ["open"], value=numpy_helper.from_array(np.int64([-1]))),
        node("Concat", ["counts", "open"], ["wanted"], axis=0),
        node("Reshape", ["h", "wanted"], ["r"]),
        node("Flatten", ["r"], ["a"]),
    ),
    "keras with normalization": network(
        [
            node("Sub", ["x", "mean"], ["centred"]),
            node("Sqrt", ["spread"], ["deviation"]),
            node("Max", ["deviation", "one"], ["safe"]),
            node("Reciprocal", ["safe"], ["scale"]),
            node("Mul", ["centred", "scale"], ["scaled"]),
            node("MatMul", ["scaled", "W"], ["product"]),
            node("Add", ["product", "b"], ["h"]),
            node("Softplus", ["h"], ["a"]),
            node("MatMul", ["a", "V"], ["out"]),
            node("Identity", ["out"], ["y"]),
        ]
    ),
    "two inputs and two outputs": network(
        [
            node("Concat", ["u", "v"], ["x"], axis=1),
            node("Gemm", ["x", "W", "b"], ["h"], alpha=0.5, beta=-2.0),
            node("Slice", ["h", "second", "rest", "second"], ["y"]),
            node("Squeeze", ["h", "first"], ["z"]),
        ],
        {"u": [1, 2], "v": [1, 1]},
        ("y", "z"),
    ),
    "one vector": network(
        [node("Transpose", ["Wt"], ["t"]), node("MatMul", ["x", "t"], ["h"]), node("Tanh", ["h"], ["y"])],
        {"x": [3]},
    ),
}


@pytest.fixture
def save(write):
    def save_as(model, name="net.onnx"):
        Path(name).unlink(missing_ok=True)
        Path(name).write_bytes(model if isinstance(model, bytes) else model.SerializeToString())

    return save_as


def read(statements="minimize net(x[1], x[2], x[3])[1];", file="net.onnx"):
    return read_text(f'use "{file}" as net;\nvar x[1..3];\n{statements}', allow_python=False)


def assert_same_as_onnxruntime(file="net.onnx"):
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(file, settings)
    for point in np.float32([[0.3, -1.2, 2], [-2, 0.5, 0.1], [30, -25, 9]]):
        feed, start = {}, 0
        for given in session.get_inputs():
            shape = [size if isinstance(size, int) else 1 for size in given.shape]
            feed[given.name], start = point[start : start + shape[-1]].reshape(shape), start + shape[-1]
        expected = np.concatenate([output.ravel() for output in session.run(None, feed)])
        rows = read(f"subject to [k in 1..{len(expected)}]: net(x[i] for i in 1..3)[k] == 0;", file).rows
        values = [float(evaluate(row.left, point.tolist())) for row in rows]
        assert values == pytest.approx(expected.tolist(), abs=2e-6 * (1 + float(abs(expected).max())))


@pytest.mark.parametrize("model", NETWORKS.values(), ids=NETWORKS)
def test_values_are_those_of_onnxruntime(save, model):
    save(model)
    assert_same_as_onnxruntime()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("activation", ["tanh", "logistic", "relu", "identity", None])
def test_what_scikit_learn_exports_has_its_values(save, activation):
    from skl2onnx import to_onnx
    from sklearn import compose, linear_model, neural_network, pipeline, preprocessing

    x = np.random.default_rng(0).normal(3, 2, (30, 3)).astype(np.float32)
    scalers = [("a", preprocessing.StandardScaler(), [2, 0]), ("b", preprocessing.MinMaxScaler(), [1])]
    layers = neural_network.MLPRegressor(
        hidden_layer_sizes=(4, 3), activation=activation, max_iter=2, random_state=0
    )
    last = layers if activation else linear_model.LinearRegression()
    model = pipeline.make_pipeline(compose.ColumnTransformer(scalers), last).fit(x, np.sin(x[:, :2]))
    save(to_onnx(model, x[:1]))
    assert_same_as_onnxruntime()


def test_weights_are_exact_and_a_single_output_needs_no_index(save):
    save(network([node("Mul", ["x", "mean"], ["m"]), node("Gather", ["m", "zero"], ["y"], axis=1)]))
    problem = read("minimize net(x[1], x[2], log(x[3]));")
    assert evaluate(problem.objective, [1, 0, 1]) == float(WEIGHTS["mean"][0, 0])
    assert not any(part.doubt for part in problem.objective.operands)
    # An argument must be defined even if the network ignores it.
    assert not check_point(problem, [1, 0, -1]).feasible


def test_a_network_in_a_branch_need_only_be_defined_where_that_is_taken(save):
    save(network([node("Log", ["x"], ["y"])]))
    problem = read("minimize net(x[1], x[2], x[3])[1] if x[1] > 0 else 5;")
    assert evaluate(problem.objective, [-1, 0, 0, 0]) == 5


def test_as_is_still_a_name():
    assert read_text("var as; def use(as) = as; minimize use(as);").variables[0].name == "as"


def with_external_data(location):
    model = onnx.ModelProto.FromString(TANH.SerializeToString())
    Path("folder").mkdir()
    onnx.save(model, "folder/net.onnx", save_as_external_data=True, location="w.data", size_threshold=0)
    Path("secret.data").write_bytes(Path("folder/w.data").read_bytes())
    Path("folder/link.data").symlink_to("../secret.data")
    Path("folder/short.data").write_bytes(b"1234")
    model = onnx.load("folder/net.onnx", load_external_data=False)
    for tensor in model.graph.initializer:
        next(entry for entry in tensor.external_data if entry.key == "location").value = location
    Path("folder/net.onnx").write_bytes(model.SerializeToString())


def test_weights_may_be_in_a_file_beside_the_network(write):
    with_external_data("w.data")
    assert_same_as_onnxruntime("folder/net.onnx")


@pytest.mark.parametrize(
    ("location", "words"),
    [
        ("../secret.data", "outside"),
        ("{here}/secret.data", "outside"),
        ("link.data", "outside"),
        ("gone.data", "no such file"),
        ("short.data", "does not hold"),
    ],
)
def test_weights_elsewhere_are_refused(write, location, words):
    with_external_data(location.format(here=Path.cwd()))
    with pytest.raises(ModelError, match=words):
        read(file="folder/net.onnx")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (torch_layers(node("Conv", ["h"], ["k"]), node("Round", ["k"], ["a"])), "operators 'Conv', 'Round'"),
        (torch_layers(node("Tanh", ["h"], ["a"], domain="mine")), "operator 'mine.Tanh'"),
        (torch_layers(node("Cast", ["h"], ["a"], "cut", to=TensorProto.INT64)), r"'cut' \(Cast\).*rounds"),
        (torch_softplus("one", threshold="two"), "threshold=20"),
        (torch_layers(node("Tanh", ["h"], ["a"]), opset=6), "opset 6"),
        (torch_layers(node("Tanh", ["lost"], ["a"])), "damaged at node 2 .*'lost'"),
        (torch_layers(node("MatMul", ["h", "W"], ["a"])), "do not fit"),
        (torch_layers(node("Tanh", ["h"], ["a"]), inputs={"x": ["n", "m"]}), "does not give its size"),
        (torch_layers(node("Tanh", ["h"], ["a"]), inputs={"x": [10**9, 10**9]}), "too many operations"),
        (b"x,y\n1,2\n", "not an ONNX file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_network_that_cannot_be_used_is_refused_once_at_its_use_line(save, model, words):
    save(model)
    with pytest.raises(ModelError, match=words) as refusal:
        read()
    assert [str(error.position) for error in refusal.value.errors] == ["<model>:1:5"]


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_WEIGHTS", "MOST_NODES", "MOST_OPERATIONS"])
def test_each_limit_on_size_holds(save, monkeypatch, limit):
    save(TANH)
    monkeypatch.setattr(tensors if limit == "MOST_OPERATIONS" else onnx_file, limit, 4)
    with pytest.raises(ModelError, match="the limit is 4"):
        read()


def test_a_cut_file_is_refused_and_other_damage_gives_a_model_or_a_located_error(save):
    data, rng, outcomes = NETWORKS["view by the batch size"].SerializeToString(), random.Random(0), set()
    for length in range(0, len(data), 3):
        save(data[:length])
        with pytest.raises(ModelError, match="cut short"):
            read()
    for place in rng.choices(range(len(data)), k=300):
        save(data[:place] + rng.randbytes(1) + data[place + 1 :])
        try:
            outcomes.add(bool(read()))
        except ModelError as error:
            assert error.position
            outcomes.add(False)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("statements", "place", "words"),
    [
        ("minimize net(1, 2, 3);", "3:10", "has 2 outputs"),
        ("minimize net(1, 2)[1];", "3:10", "takes 3 arguments, but has 2"),
        ("minimize net(x[i] for i in 1..2)[1];", "3:10", "takes 3 arguments, but has 2"),
        ("minimize net(1, 2, 3)[0];", "3:10", "no output 0"),
        ("minimize net(1, 2, 3)[x[1]];", "3:23", "cannot depend on the variable"),
        ("minimize exp(1)[1];", "3:17", "takes no index"),
        ('use "net.onnx";', "3:5", "needs a name"),
        ('use "net.onnx" as net;', "3:19", "already defined"),
        ('use "mine.py" as mine;', "3:18", "in an .onnx file"),
        ('use "nett.onnx" as other;', "3:5", "no such file"),
    ],
)
def test_a_wrong_use_is_an_error_at_its_place(save, statements, place, words):
    save(TANH)
    with pytest.raises(ModelError, match=words) as refusal:
        read(statements)
    assert str(refusal.value.position) == f"<model>:{place}"


def test_a_missing_package_is_named_with_its_install_command(save, monkeypatch):
    save(TANH)
    monkeypatch.delitem(sys.modules, onnx_file.__name__)
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ModelError, match="needs the onnx package") as refusal:
        ddlang.parse('use "net.onnx" as net; var x;')
    assert "pip install 'ddlang[onnx]'" in refusal.value.hint
