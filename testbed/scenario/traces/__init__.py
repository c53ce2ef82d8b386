"""Files that give a link's rate, delay or loss over time."""
