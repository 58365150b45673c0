"""What each release wrote: a result and a checkpoint for each engine, and proofs. Never write them again."""

import itertools
import json
import math

import numpy as np
import pytest
from runtime.cases import FILES

import ddlang

releases = pytest.mark.parametrize(
    "folder", [FILES / "4626c92", FILES / "0e41353"], ids=lambda path: path.name
)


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


@releases
@pytest.mark.parametrize("name", BEST)
def test_a_checkpoint_opens_whole_and_goes_on_to_the_optimum(folder, name):
    model, old = ddlang.load(folder / f"{name}.ddm"), json.loads((folder / f"{name}.json").read_text())
    opened = model.solve(resume=folder / f"{name}.ckpt", node_limit=0)
    assert (opened.nodes, opened.solution) == (old["nodes"], old["solution"])
    assert math.isclose(opened.bound, old["bound"], rel_tol=1e-12)
    result = model.solve(resume=folder / f"{name}.ckpt")
    assert (result.status, result.objective) == ("optimal", pytest.approx(BEST[name](), rel=1e-4))


@releases
@pytest.mark.parametrize("name", BEST)
def test_a_result_is_verified_and_has_no_key_that_a_new_one_lacks(command, folder, name):
    model, old = folder / f"{name}.ddm", folder / f"{name}.json"
    assert command("verify", str(model), str(old)).exit_code == 0
    new = json.loads(command("run", str(model), "--json", "--node-limit", "1").stdout)
    assert json.loads(old.read_text()).keys() <= new.keys()


def best_of_algebra():
    """For each x and k, the rest is convex in y, so y is its stationary point or an end."""
    x, k = np.meshgrid(np.linspace(-2, 3, 200_000), np.arange(4))
    edge = (1 - k) / x
    low, high = np.where(x > 0, np.maximum(0.5, edge), 0.5), np.where(x < 0, np.minimum(4, edge), 4)
    y = np.clip(2 * np.log(np.maximum(-2 * x, 1e-9)), low, high)
    return (x**4 - 3 * x**2 + x * y + np.exp(y / 2) + k / 2)[low <= high].min()


def best_of_links():
    x = np.array(list(itertools.product(range(5), repeat=6)))
    return np.sin(x[:, :-1] * x[:, 1:] + np.arange(1, 6)).sum(axis=1).min()


@pytest.mark.parametrize(("name", "best"), [("algebra", best_of_algebra), ("links", best_of_links)])
def test_a_certificate_still_proves_its_bound(command, name, best):
    model, result, proof = (str(FILES / "0e41353" / f"{name}.{kind}") for kind in ("ddm", "json", "proof"))
    verdict = command("verify", model, result, "--certificate", proof)
    assert verdict.exit_code == 0
    proved = float(verdict.stdout.partition("has an objective below ")[2].split()[0])
    assert best() - 2e-4 * abs(best()) <= proved <= best()
