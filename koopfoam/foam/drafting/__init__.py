"""A first control.yaml for a case that has none."""
