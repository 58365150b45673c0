"""What a unit of each row's right side is worth. It imports `model`, and nothing of the search."""
