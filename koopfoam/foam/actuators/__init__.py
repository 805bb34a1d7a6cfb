"""What an input does to a boundary."""
