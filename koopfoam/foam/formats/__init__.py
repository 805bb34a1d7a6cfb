"""OpenFOAM's files: dictionaries, meshes and time folders."""
