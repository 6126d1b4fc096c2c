"""One measurement of the sky's lines."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stretch:
    """The offset of the sky's lines in one part of one row: a branch of an O₂ band, or an emission line."""

    feature: str
    """"A", "B" or "γ" for O₂; "O I" or "OH" for emission."""
    row: int
    pixel: float
    wavelength: float
    """The wavelength of the feature, in vacuum Å."""
    pixel_m_s: float
    """c·Δλ/λ from one pixel to the next."""
    offset_m_s: float
    error_m_s: float
    sigma: float
    """The significance with which the lines are detected, in σ."""
