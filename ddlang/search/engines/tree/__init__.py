"""The LP tree: branch and cut, as loops over the propagators, separators and branching rules."""
