import itertools

import pytest
from runtime.cases import waves

import ddlang
from ddlang.limits import watchdog
from ddlang.runtime import run
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.options import Options

WAVES, OPTIMUM = waves(5, 7)


@pytest.fixture
def usage(monkeypatch):
    """Sets the megabytes that successive measurements find. The last one stays."""
    monkeypatch.setattr(run, "_SECONDS_BETWEEN_MEMORY_CHECKS", 0.0)

    def script(*megabytes):
        readings = itertools.chain(megabytes, itertools.repeat(megabytes[-1]))
        # The watchdog asks about the workers too, and the run only about itself.
        monkeypatch.setattr(
            watchdog, "resident_bytes", lambda *workers: 0 if workers else next(readings) * 10**6
        )

    return script


@pytest.mark.parametrize(
    ("given", "size"),
    [
        (500, 5e8),
        ("500", 5e8),
        ("1.5GB", 1.5e9),
        ("2 g", 2e9),
        ("512MiB", 2**29),
        ("1e3 kB", 1e6),
        (0.5, 5e5),
    ],
)
def test_sizes_are_read(given, size):
    assert Options(memory_limit=given).memory_bytes == size


@pytest.mark.parametrize("given", ["lots", "", 0, -5, "1,5GB", "4 GHz", True, float("nan")])
def test_what_is_no_size_is_refused(given):
    with pytest.raises(ddlang.ModelError, match="memory_limit is"):
        Options(memory_limit=given)


@pytest.mark.parametrize(("megabytes", "dives"), [(300, 0), (800, 1)])
def test_the_search_goes_depth_first_when_memory_is_short(usage, monkeypatch, megabytes, dives):
    calls, save_memory = [], BoxSearch.save_memory
    monkeypatch.setattr(BoxSearch, "save_memory", lambda engine: calls.append(save_memory(engine)))
    usage(200, megabytes)
    result = ddlang.parse(WAVES).solve(memory_limit="1GB")
    assert (result.status, result.objective, len(calls)) == ("optimal", pytest.approx(OPTIMUM), dives)


def test_past_the_limit_it_stops_with_its_point_its_bound_and_a_checkpoint(usage, grid, tmp_path):
    usage(200, 300, 300, 800, 1001)
    model, path = grid.load(), tmp_path / "run.ckpt"
    result = model.solve(memory_limit=1000, checkpoint=path)
    assert result.status == "interrupted" and "memory limit of 1,000 MB (1,001 MB in use)" in result.message
    assert result.bound <= grid.optimum <= result.objective
    grid.hurry()
    result = model.solve(resume=path)
    grid.assert_solved(result.status, result.objective, result.bound)


def test_the_memory_of_local_workers_counts(grid):
    """This process fits, with less room to spare than the interpreters of two workers need."""
    model = grid.load()
    model.solve(time_limit=0.3)
    result = model.solve(workers=2, memory_limit=watchdog.resident_bytes() / 1e6 + 100)
    assert result.status == "interrupted" and "memory limit" in result.message
    assert result.nodes > 0 and result.bound <= grid.optimum
