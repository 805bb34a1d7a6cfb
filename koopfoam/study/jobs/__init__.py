"""One file and one typed class per rule: its settings, what it needs, and `run`."""
