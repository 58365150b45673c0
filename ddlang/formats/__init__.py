"""Other tools' model files, in a folder for each format. The files beside them have what they share.

It imports `model`, `functions`, and the limits, constants, ranges and decoding of `language`.
No format imports another.
"""
