"""Other tools' model files, in a folder for each format. `building` has what their readers share.

It imports `model`, `functions`, and the limits, constants and decoding of `language`.
No format imports another.
"""
