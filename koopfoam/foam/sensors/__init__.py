"""What comes out of a solver: observations, its health, and pictures."""
