"""One value diagram for a sum whose terms each join a few neighbouring variables."""
