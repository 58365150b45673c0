"""One solve with all that is asked of it, and a sweep of them. It imports `reports`, `result` and below."""
