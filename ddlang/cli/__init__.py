"""The `ddlang` command, one module a subcommand. It may import all of ddlang, and nothing imports it."""
