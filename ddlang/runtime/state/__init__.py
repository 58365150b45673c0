"""A search's state, apart from its engines, and the model that it belongs to. It imports `search`."""
