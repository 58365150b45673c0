"""The `ddlang` command: `main` dispatches to a module for each subcommand.

It may import any other package, and none imports it.
"""
