"""The identities that only match a pattern: one table, the finders of its patterns, and what applies it."""
