"""What header cards say of the time, the light and the spectrograph's setting."""
