"""One diagram for a sum over small blocks that a few rows tie together: a layer a block, an arc a cell."""
