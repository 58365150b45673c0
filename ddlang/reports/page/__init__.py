"""The HTML report of a run. It imports the other reports."""
