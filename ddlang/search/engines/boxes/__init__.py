"""The box search: spatial branch and bound in one kernel, which holds the bounder's tables."""
