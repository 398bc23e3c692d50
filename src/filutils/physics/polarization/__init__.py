"""The magnetic field along crests, and how it lies to the map's contours."""
