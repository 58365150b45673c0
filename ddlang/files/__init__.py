"""The files that a run reads and writes, and the cache. It imports `errors` and `system`."""
