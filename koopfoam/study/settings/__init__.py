"""The study file: its schema, its sweeps, and what it controls."""
