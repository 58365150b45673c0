"""Dynamic programming along a long chain of bags. It keeps the messages between them, and no arcs."""
