"""The refinement: filaments, sources and background estimated in turn."""
