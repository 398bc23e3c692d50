"""From prepared arrays to filaments, sources and background, all in pixels."""
