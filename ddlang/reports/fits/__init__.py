"""Find the data and the fitted curve in a model as typed, and draw them. Nothing here is proven."""
