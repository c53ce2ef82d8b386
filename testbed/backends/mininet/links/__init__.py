"""The emulated links: shaping them, changing them live, and counting their frames."""
