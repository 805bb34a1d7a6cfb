"""Runs with and without feedback, the data that they give, and their scores."""
