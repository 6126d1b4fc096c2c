"""The detector: what its pixels read, which of them cannot be trusted, and how noisy they are."""
