"""A user's case and its control.yaml, and our meshed copy of it."""
