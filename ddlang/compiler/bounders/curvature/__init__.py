"""The analysis of curvature: composition rules, perspectives, and interval Hessians for what those leave."""
