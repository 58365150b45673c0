"""Other tools' model files, in a folder for each format. The files beside them have what they share.

It imports `model`, `functions`, and what `language` has for limits, files and expressions.
No format imports another.
"""
