"""A problem as it was typed, and the exact check of a point. It imports only the functions' facts."""
