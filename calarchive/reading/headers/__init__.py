"""Read the time, the place, the light source and the spectrograph's setting from header cards."""
