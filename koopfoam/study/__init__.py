"""A study: its settings, its jobs and its scores."""
