"""Lists all solutions: by one search that collects them, or by solves of what the known ones leave."""
