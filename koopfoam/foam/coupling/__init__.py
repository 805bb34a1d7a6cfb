"""How inputs reach a solver: as a schedule, by restarting it, or live."""
