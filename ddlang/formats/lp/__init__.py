"""CPLEX's .lp format, as CPLEX, Gurobi, HiGHS, Pyomo and SCIP write it."""
