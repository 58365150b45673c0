"""One diagram over a tree of bags: a node is a cell of a state, and an arc a box of a bag."""
