"""The linear relaxation of a program, and the protocols of what works on it. It imports `core`."""
