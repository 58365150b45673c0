"""A decision diagram over a tree of bags, whose nodes and arcs are a certificate's lemmas and leaves."""
