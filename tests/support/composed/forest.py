"""One small sum of trees, which composed models call as `forest(a, b)`: its values, and its ONNX file."""

import atexit
import functools
import shutil
import tempfile
from fractions import Fraction
from pathlib import Path
from random import Random

_RANDOM = Random(0)
_LEVELS = [Fraction(k, 2) for k in (-4, -2, -1, 0, 0, 1, 2, 2, 3, 4, 6)]
#: Each tree has three tests, the root's first, and then four leaves. A test may be strict.
TREES = [
    (
        [(_RANDOM.randrange(2), _RANDOM.choice(_LEVELS), _RANDOM.random() < 0.4) for _ in range(3)],
        [Fraction(_RANDOM.randint(-12, 12), 8) for _ in range(4)],
    )
    for _ in range(8)
]


def forest_value(sign, *point):
    def fails(axis, level, is_strict):
        return sign(point[axis] - level) > -is_strict

    total = 0
    for tests, leaves in TREES:
        side = fails(*tests[0])
        total += leaves[2 * side + fails(*tests[1 + side])]
    return total


@functools.cache
def forest_file():
    import numpy as np
    from onnx.helper import make_node
    from support.surrogates import file_of, save

    tests = [test for own, _ in TREES for test in [*own, *[(0, 0, None)] * 4]]
    trees, count = range(len(TREES)), len(TREES)
    node = make_node(
        "TreeEnsembleRegressor",
        ["x"],
        ["y"],
        domain="ai.onnx.ml",
        n_targets=1,
        nodes_treeids=[tree for tree in trees for _ in range(7)],
        nodes_nodeids=[*range(7)] * count,
        nodes_modes=[{None: "LEAF", True: "BRANCH_LT", False: "BRANCH_LEQ"}[test[2]] for test in tests],
        nodes_featureids=[test[0] for test in tests],
        nodes_values=[float(test[1]) for test in tests],
        nodes_truenodeids=[1, 3, 5, 0, 0, 0, 0] * count,
        nodes_falsenodeids=[2, 4, 6, 0, 0, 0, 0] * count,
        target_treeids=[tree for tree in trees for _ in range(4)],
        target_nodeids=[3, 4, 5, 6] * count,
        target_ids=[0] * 4 * count,
        target_weights=[float(leaf) for _, leaves in TREES for leaf in leaves],
    )
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp())
    return Path(save(file_of([node], 2, np.float64), Path(folder, "forest.onnx"))).as_posix()
