"""The process around a run: child processes, the garbage collector, notices. It imports nothing of ours."""
