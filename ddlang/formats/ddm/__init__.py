"""Writes a problem as a .ddm model, for `ddlang convert`.

It imports the reserved words and limits of `language`, and no other format.
"""
