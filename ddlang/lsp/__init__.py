"""The language server. It may import anything below `api`.

What needs only the text is answered at once, from an `outline`. What needs the expanded model, whose data may
be large and whose Python may hang, is left to a `worker`.
"""
