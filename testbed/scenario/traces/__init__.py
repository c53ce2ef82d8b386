"""Files that give a link's rate over time."""
