"""Decide what lit a raw frame.

Camera software calls arcs and stars alike "Light Frame", so the pixels count before the header.
"""

from ...options import NIGHT_KINDS
from ...solver.tracing import appearance as seen
from ..frame import ARC, DOUBTFUL, UNKNOWN, RawImage

# An exposure shorter than this gathers no dark current. Some cameras' shortest is up to the second.
BIAS_S, STATED_BIAS_S = 0.1, 1.0
_SHOWS = {
    seen.SPOTS: "its pixels show spots",
    seen.FLAT: "its pixels show smooth, bright orders",
    seen.STAR: "its pixels show orders of continuum",
    seen.LONG_SLIT: "its pixels show stripes that are no échelle orders",
    seen.DARK: "its pixels show no spectrum",
    seen.BIAS: "its pixels show no spectrum",
}


def raw_light(
    raw: RawImage, said: str, evidence: str, exposure_s: float | None, by_name: bool, target: str | None
) -> tuple[str, str]:
    """Return what lit a raw frame, and the evidence for that, by its pixels and by what its header `said`.

    `by_name` is whether only the object's name said it, and `target` is that name if it may be a star's.
    """
    looks = raw.looks
    evidence = "; ".join(filter(None, (_SHOWS[looks.kind], evidence)))
    # A hot star is as smooth as a flat. One that is taken for a flat would get no product.
    if looks.kind in (seen.STAR, seen.FLAT) and said != "flat" and (target or (by_name and looks.kind == seen.STAR)):
        return "science", evidence
    if said == "dark" and looks.kind == seen.STAR:
        return said, evidence  # light has leaked in, which `apply` allows for
    if said not in (ARC, UNKNOWN, "science", "flat", "bias", "dark"):
        return said, evidence
    if said == ARC and looks.kind in (seen.DARK, seen.BIAS) and (exposure_s is None or exposure_s >= BIAS_S):
        return said, evidence  # its lamp did not light, which has to show in the status
    if looks.kind == seen.SPOTS and said in NIGHT_KINDS:
        from ...solver.raw import shows_orders

        if not shows_orders(raw.levelled, looks):  # they are cosmic rays or hot pixels, which contradict nothing
            return said, evidence
    if looks.kind == seen.SPOTS:
        if said == "science" and looks.with_stripes:  # a star, with a lamp in another fibre
            return said, evidence
        return said if said == ARC or (said == UNKNOWN and not target) else DOUBTFUL, evidence
    if said == "science":
        return said, evidence
    if looks.kind in (seen.FLAT, seen.STAR):
        return "flat" if said == "flat" or looks.kind == seen.FLAT else "science", evidence
    if looks.kind == seen.LONG_SLIT:
        return (said if said in ("flat", "bias", "dark") else looks.kind), evidence
    if (
        (looks.kind == seen.BIAS and said != "dark")
        if exposure_s is None
        else exposure_s < (STATED_BIAS_S if said == "bias" else BIAS_S)
    ):
        return "bias", evidence
    # A target too faint to see must not be subtracted from others as a dark.
    return "dark" if said == "dark" else "a dark, or too faint", evidence
