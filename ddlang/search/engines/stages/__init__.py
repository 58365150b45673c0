"""The engine of the stage diagram: its rounds, its splits where priced rows leave a gap, and its points."""
