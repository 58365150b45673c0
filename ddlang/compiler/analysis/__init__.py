"""What can be proven of a whole term: its directions and its curvature. It imports `bounders`."""
