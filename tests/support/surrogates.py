"""ONNX files of trees, and what onnxruntime and ddlang make of any file."""

from pathlib import Path

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

TYPES = {np.float32: TensorProto.FLOAT, np.float64: TensorProto.DOUBLE}
MODES = ("LEQ", "LT", "GTE", "GT", "EQ", "NEQ")


def save(model, name="f.onnx"):
    Path(name).write_bytes(model.SerializeToString())
    return name


def file_of(nodes, inputs, precision=np.float32, weights=(), outputs=("y",), opset=20, ml=3):
    graph = helper.make_graph(
        nodes,
        "f",
        [helper.make_tensor_value_info("x", TYPES[precision], [None, inputs])],
        [helper.make_empty_tensor_value_info(name) for name in outputs],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in dict(weights).items()],
    )
    opsets = [helper.make_opsetid("", opset), helper.make_opsetid("ai.onnx.ml", ml)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=9)


def random_trees(random, inputs, count, depth, levels, modes=MODES[:4], source="x", target="y", **more):
    """A TreeEnsembleRegressor of full trees, whose thresholds are drawn from the levels."""
    size, branches = 2 ** (depth + 1) - 1, 2**depth - 1
    trees, nodes = np.divmod(np.arange(count * size), size)
    is_leaf = nodes >= branches
    targets = more.setdefault("n_targets", 1)
    return helper.make_node(
        "TreeEnsembleRegressor",
        [source],
        [target],
        domain="ai.onnx.ml",
        nodes_treeids=trees.tolist(),
        nodes_nodeids=nodes.tolist(),
        nodes_modes=["LEAF" if leaf else f"BRANCH_{random.choice(modes)}" for leaf in is_leaf],
        nodes_featureids=random.integers(inputs, size=len(nodes)).tolist(),
        nodes_values=random.choice(np.array(levels, float), len(nodes)).tolist(),
        nodes_truenodeids=np.where(is_leaf, 0, 2 * nodes + 1).tolist(),
        nodes_falsenodeids=np.where(is_leaf, 0, 2 * nodes + 2).tolist(),
        target_treeids=trees[is_leaf].tolist(),
        target_nodeids=nodes[is_leaf].tolist(),
        target_ids=(trees[is_leaf] % targets).tolist(),
        target_weights=random.normal(size=is_leaf.sum()).tolist(),
        **more,
    )


def by_onnxruntime(points, name="f.onnx"):
    """A line of outputs for each point."""
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = 1, 4
    session = onnxruntime.InferenceSession(name, settings)
    (given,) = session.get_inputs()
    points = np.asarray(points, np.float32 if given.type == "tensor(float)" else np.float64)
    outputs = session.run(None, {given.name: points})
    return np.hstack([output.reshape(len(points), -1) for output in outputs]).astype(float)


def by_ddlang(points, outputs=1, name="f.onnx"):
    text = f"""use "{name}" as f; set I = 1..{len(points[0])}; var x[I];
        subject to [k in 1..{outputs}]: f(x[i] for i in I)[k] == 0;"""
    rows = read_text(text).rows
    return np.array([[float(evaluate(row.left, [*map(float, point)])) for row in rows] for point in points])


def assert_agrees(points, tolerance=2e-6, name="f.onnx"):
    expected = by_onnxruntime(points, name)
    found = by_ddlang(points, expected.shape[1], name)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * (1 + np.abs(expected).max()))
