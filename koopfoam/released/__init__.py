"""All that it takes to keep what format 1 made working: its results, and its study folders."""
