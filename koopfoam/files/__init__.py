"""Files that users save or type: text, settings and trajectories."""
