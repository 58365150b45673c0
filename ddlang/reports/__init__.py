"""All text and pictures for people. It imports results and the solver's parts, and none imports it."""
