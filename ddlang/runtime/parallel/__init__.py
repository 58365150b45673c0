"""Sharing a search among local processes or a Dask cluster. It imports `state`."""
