"""Writes, reads and checks certificates as lists of lines."""

import gzip
import itertools
import math
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
from flint import ctx
from support.truth import is_at_most

import ddlang
from ddlang.checker import ranges
from ddlang.checker.reading import HEADING, check_certificate
from ddlang.checker.system import System
from ddlang.cli.proofs import judge_bound
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.prover.stages.search import stage_search
from ddlang.prover.turns import Prover


def plain(number):
    """One of the checker's numbers as a Fraction or an infinite float."""
    return Fraction(int(number.p), int(number.q)) if ranges.is_finite(number) else number.sign * math.inf


def opening(problem):
    with ctx.workprec(ranges.PRECISION):
        return [HEADING, *System(problem).lines()]


def proof(problem, cutoff=math.inf, nodes=1000, seconds=None):
    """Without the solver. A wrong step can show in the bound only if the cutoff is beyond the optimum."""
    clock = Clock(seconds)
    with ctx.workprec(ranges.PRECISION), np.errstate(all="ignore"):
        search = Prover(problem, ranges.exact(cutoff), clock)
        search.run(lambda: search.nodes < nodes and not clock.is_up)
        return list(search.lines())


def checked(problem, lines):
    # A folder for each proof would take as long as the check.
    with tempfile.NamedTemporaryFile(delete=False) as file:
        file.write(gzip.compress("".join(f"{line}\n" for line in lines).encode(), 1))
    try:
        return check_certificate(problem, Path(file.name))
    finally:
        Path(file.name).unlink()


def proven_bound(problem, **limits):
    problem = read_text(problem) if isinstance(problem, str) else problem
    return plain(checked(problem, proof(problem, **limits)).bound)


def diagram_proof(problem, cutoff=math.inf, work=10.0, steps=None, hints=()):
    """By the prover's diagram alone: the lines, if it has proved anything, and the bound that it claims."""
    with ctx.workprec(ranges.PRECISION), np.errstate(all="ignore"):
        if search := stage_search(problem, ranges.exact(cutoff), Clock(), lambda: hints):
            for _ in itertools.islice(search.steps(), steps):
                if search.work >= work:
                    break
            if search.bound is not ranges.MINUS_INF:
                return list(search.lines()), plain(search.bound)
    return [], -math.inf


def diagram_bound(problem, **limits):
    problem = read_text(problem) if isinstance(problem, str) else problem
    lines, claimed = diagram_proof(problem, **limits)
    bound = plain(checked(problem, lines).bound) if lines else -math.inf
    assert bound >= claimed
    return bound


def certified(text, **options):
    """The result of a certified run, and what the checker finds wrong with it, or ""."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof")
        result = ddlang.parse(text).solve(certificate=path, **options)
        return result, judge_bound(read_text(text), {"status": result.status, "bound": result.bound}, path)[0]


def overreach(case, prove=proven_bound, **limits):
    """For a random case: how a proof that aims beyond the optimum cuts off a feasible point, or ""."""
    bound = prove(case.problem, **limits)
    # Making sure of a point is slow.
    best = None if all(is_at_most(bound, value) for value, _ in case.feasible) else case.best()
    return "" if best is None or is_at_most(bound, best[0]) else f"it proves {bound}, which cuts off {best}"
