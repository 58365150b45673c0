"""Checks a certificate, as docs/certificates.md specifies. Of ddlang it may import only the model's reader.

Read it in this order: ranges, limits, curves, declared, operations, rows, identities, system, steps, reading.
The curve of an unbounded result is checked by: series, asymptotes, jets, unbounded.
"""
