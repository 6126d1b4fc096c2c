"""The mask bits, which say why a pixel of an image or of an extracted order is flagged. Several may be set."""

SATURATED, OFF_CHIP, BAD_COLUMN, NO_VALUE, SPIKE, BAD_DARK = 1, 2, 4, 8, 16, 64
# Any of those makes the flux NaN. With this one alone it can be used: a bad pixel or a cosmic ray was left out.
REPAIRED = 32
NAMES = {
    SATURATED: "saturated",
    OFF_CHIP: "off the chip",
    BAD_COLUMN: "dead or hot column",
    NO_VALUE: "no value in the frame",
    SPIKE: "cosmic ray or hot pixel",
    REPAIRED: "repaired; the flux can be used",
    BAD_DARK: "saturated or without a value in the dark",
}
