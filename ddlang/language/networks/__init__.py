"""Trained models in ONNX files, spelled out as ordinary expressions. A sum of trees stays one function.

It imports `model`, `functions`, and `data.decoding`. Only `onnx_file` needs the onnx package.
"""
