"""The text of `ddlang explain`. It imports the compiler."""
