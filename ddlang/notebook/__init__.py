"""The `%%ddm` cell of IPython and Jupyter. It may import anything, as the command does."""
