"""Trained networks in ONNX files, spelled out as ordinary expressions.

It imports `model`, the built-in functions, and `data.decoding`. Only `onnx_file` needs the onnx package.
"""
