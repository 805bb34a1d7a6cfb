"""The systems under control, and those among them that need no OpenFOAM."""
