"""The range of each variable over a level set: the feasible points near the optimum. It imports the engines.

The engines may drop a point that is merely not the best. So either that is switched off, as in `outside`, or
the end of a range is itself the objective, as in `ends`.
"""
