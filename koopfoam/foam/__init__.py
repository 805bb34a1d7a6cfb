"""Everything that knows about OpenFOAM."""
