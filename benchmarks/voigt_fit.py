"""Boxes and CPU seconds to prove a least-squares fit of a Voigt peak to 41 noisy points.

python benchmarks/voigt_fit.py
"""

import time

import numpy as np
from scipy.special import voigt_profile

import ddlang

#: The ranges of the height, the centre and the two widths.
RANGES = [((0, 10), (-2, 2), (0.1, 3)), ((0, 10), (-2, 2), (0, 3)), ((0, 100), (-5, 5), (0, 5))]


def model_text(height: tuple[float, float], centre: tuple[float, float], width: tuple[float, float]) -> str:
    places = np.linspace(-5, 5, 41)
    values = 3 * voigt_profile(places - 0.4, 0.8, 0.5) + 0.01 * np.random.default_rng(0).normal(size=41)
    return f"""
        set I = 1..41; param t[I] = {places.tolist()}; param y[I] = {values.round(5).tolist()};
        var h in {list(height)}; var c in {list(centre)}; var s in {list(width)}; var g in {list(width)};
        minimize sum((h*voigt_profile(t[i] - c, s, g) - y[i])^2 for i in I);
    """


def main() -> None:
    ddlang.parse(model_text(*RANGES[0])).solve()  # To load the kernels.
    for ranges in RANGES:
        began = time.process_time()
        result = ddlang.parse(model_text(*ranges)).solve(time_limit=60)
        print(ranges, result.status, f"{result.nodes:,} boxes, {time.process_time() - began:.1f} s")


if __name__ == "__main__":
    main()
