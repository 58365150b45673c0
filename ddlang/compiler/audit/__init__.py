"""Hold a compiled model against the model as typed, at points, and find the step that is to blame."""
