"""Results and checkpoints that commit 4626c92 wrote, one pair for each engine. Never write them again."""

import itertools
import json
import math

import numpy as np
import pytest
from runtime.cases import FILES

import ddlang

FOLDER = FILES / "4626c92"


def best_of_boxes():
    i, j, k = np.meshgrid(*[np.arange(41)] * 3)
    return (np.sin(i * j * k / 7) + np.cos(i * j + k) + (i + j + k) / 100)[i + j + k >= 12].min()


def best_of_chain():
    x, onward = np.arange(61)[:, None], np.zeros(61)
    for i in range(13, 0, -1):
        onward = (np.sin(x * x.T / 9 + i) + x / 200 + onward).min(axis=1)
    return onward.min()


def best_of_tree():
    i, y = np.arange(1, 15), np.array(list(itertools.product((0, 1), repeat=14)))
    fits = (y @ (21 + 5 * i % 13) <= 170) & (y @ (30 - 3 * i % 7) <= 175)
    return (y @ (20 + 7 * i % 11) + 3 * np.sin(y @ i))[fits].max()


BEST = {"boxes": best_of_boxes, "chain": best_of_chain, "tree": best_of_tree}


@pytest.mark.parametrize("name", BEST)
def test_a_checkpoint_opens_whole_and_goes_on_to_the_optimum(name):
    model, old = ddlang.load(FOLDER / f"{name}.ddm"), json.loads((FOLDER / f"{name}.json").read_text())
    opened = model.solve(resume=FOLDER / f"{name}.ckpt", node_limit=0)
    assert (opened.nodes, opened.solution) == (old["nodes"], old["solution"])
    assert math.isclose(opened.bound, old["bound"], rel_tol=1e-12)
    result = model.solve(resume=FOLDER / f"{name}.ckpt")
    assert (result.status, result.objective) == ("optimal", pytest.approx(BEST[name](), rel=1e-4))


@pytest.mark.parametrize("name", BEST)
def test_a_result_is_verified_and_has_no_key_that_a_new_one_lacks(command, name):
    model, old = FOLDER / f"{name}.ddm", FOLDER / f"{name}.json"
    assert command("verify", str(model), str(old)).exit_code == 0
    new = json.loads(command("run", str(model), "--json", "--node-limit", "1").stdout)
    assert json.loads(old.read_text()).keys() <= new.keys()
