"""How many random cases a slow test draws."""

import os

#: With it, every case of a sweep runs, and each test draws all of its random cases.
ALL_CASES = bool(os.environ.get("DDLANG_ALL_CASES"))


def share_of(count):
    """A third, as of the sweeps in conftest.py. It also scales the least count that shows a test to act."""
    return count if ALL_CASES else count // 3
