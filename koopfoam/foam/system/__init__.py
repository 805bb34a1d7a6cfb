"""The installed OpenFOAM: finding it, how its versions differ, and running its programs."""
