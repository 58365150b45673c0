"""Hold a run to its limits: the clock, deadlines, the watchdog and Ctrl-C. It imports nothing of ours."""
