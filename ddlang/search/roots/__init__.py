"""One branch-and-prune search that collects every solution. Only a run that asks for them all imports it."""
