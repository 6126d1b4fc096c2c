"""One measurement of the sky's lines."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stretch:
    """What a part of one row says: one branch of an O₂ band, or one emission line."""

    feature: str
    """"A", "B" or "γ" for O₂; "O I" or "OH" for emission."""
    row: int
    pixel: float
    wavelength: float
    """Vacuum Å."""
    pixel_m_s: float
    """c·Δλ/λ from one pixel to the next."""
    offset_m_s: float
    error_m_s: float
    sigma: float
    """How surely the lines are there."""
