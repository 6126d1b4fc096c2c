"""Make the dark to subtract from a raw frame.

Headers can mislead, so each dark is first fitted to the frame's own hot pixels.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..reading.frame import RawImage
from ..solver.detector.darks import fit_dark, light_on_orders
from ..solver.detector.image import Image
from ..solver.detector.masters import Series
from ..solver.model.traces import Traces
from ..store.rows import Camera, NightFrameRow
from .darks import MOST_SCALED, DarkChoice, needs_bias, scale_for
from .pixels import NO_COPY, StoredPixels

# A dark fits as it is if its hot pixels have their expected height to within the first factor. Beyond the
# second, it is still brought to their height.
AS_EXPECTED, EXACT = 1.15, 1.03
# Otherwise it may be scaled by them, if they agree on the scale to within this share.
MOST_SPREAD = 0.35
# Light in a dark counts if it is clear of the noise by this many σ and over the first share of the star's. Over the
# second it does more harm than the hot pixels would.
LEAK_SIGMA, LEAK_SHARE, MOST_LEAKED = 6.0, 0.003, 0.2


class _UnusableDark(Exception):
    """A dark cannot be subtracted from the frame. The message says why."""


@dataclass(frozen=True, eq=False)
class Subtraction:
    """The dark image to subtract from a frame, and the darks and biases that it was made from."""

    image: Image | None = None
    """What the chip gathers in the frame's exposure with no light."""
    darks: list[NightFrameRow] = field(default_factory=list)
    biases: list[NightFrameRow] = field(default_factory=list)
    series_tried: int = 0
    """How many series of darks were tried: all of them, unless one fitted without rescaling."""
    rescaled_by: float | None = None
    objection: str | None = None
    """Why the first dark that was not used was refused."""
    noise_share: float = 0.0
    """The variance of a hot pixel in `image`, over that in the frame."""
    leaked: float = 0.0
    """The light in the dark, as a share of the star's."""
    left_out: list[NightFrameRow] = field(default_factory=list)
    """The darks and biases that disagree with their series."""

    def described(self, camera: Camera) -> str:
        """Return a phrase for the user that says which darks are subtracted, or why none is."""
        if not self.darks and "dark" in (camera.readout or {}).get("subtracted", ()):
            return "none: its header says that one was subtracted already"
        if not self.darks:
            return f"none: {self.objection or 'the archive has none of this camera and size within 30 days'}"
        said = self.darks[0].path
        said = said if len(self.darks) == 1 else f"a master of {len(self.darks)}, the nearest {said}"
        said += f", with {len(self.biases)} bias frame{'s' if len(self.biases) > 1 else ''}" if self.biases else ""
        said += f", scaled by {self.rescaled_by:.3g} to fit the hot pixels" if self.rescaled_by else ""
        unlike = ", ".join(row.path for row in self.left_out)
        return f"{said}; left out, as unlike the rest of the series: {unlike}" if unlike else said


def find_subtraction(
    stored: StoredPixels, raw: RawImage, camera: Camera, choice: DarkChoice, traces: Traces | None
) -> Subtraction:
    """Return the dark to subtract from a raw frame: the master of the first series with darks that fit.

    If every dark needs rescaling or has light in it, the single dark with the least light is used, the first of equals.
    If none is usable, the result has no image, and its `objection` may say why.
    """
    count, objections, fallback, bias = len(choice.darks), [], None, None
    light = light_on_orders(raw.counts, traces)[0] if traces and count else 0.0
    for number, rows in enumerate(choice.darks, 1):
        bias = bias or (_master_bias(stored, choice, raw) if needs_bias(rows[0], camera) else None)
        own = bias if bias and needs_bias(rows[0], camera) else Subtraction()
        fitting, by_exposure = [], scale_for(rows[0], camera)
        with Series() as series:
            for row in rows:
                if (dark := _unlit(stored, row, raw)) is None:
                    objections.append(
                        f"{row.path}: {NO_COPY if row.sha256 in stored.lacking else 'it has other chips'}"
                    )
                    continue
                dark = _expected(dark, row, camera, own.image)
                try:
                    scale = _scale(dark, raw.counts, by_exposure is not None)
                except _UnusableDark as objection:
                    objections.append(f"{row.path}: {objection}")
                    continue
                if scale != 1:
                    dark = replace(dark, data=np.float32(scale) * (dark.data - np.median(dark.sample())))
                leaked, as_expected = _leak(dark, light, traces), 1 / AS_EXPECTED < scale < AS_EXPECTED
                if leaked > MOST_LEAKED:
                    objections.append(f"{row.path}: light has leaked into it, {leaked:.0%} of the star's")
                elif as_expected and not leaked:
                    series.add(dark)
                    fitting.append(row)
                elif fallback is None or leaked < fallback.leaked:
                    noise_share = max(scale * (by_exposure or 1), 1) if scale < MOST_SCALED else 1
                    fallback = replace(own, image=dark, darks=[row], series_tried=count, noise_share=noise_share)
                    fallback = replace(fallback, rescaled_by=None if as_expected else scale, leaked=leaked)
            if fitting:
                master = series.master()
                used = [fitting[each] for each in master.used]
                left_out = [
                    *own.left_out,
                    *(row for row in rows if row not in used and row.sha256 not in stored.lacking),
                ]
                found = replace(own, image=master.image, darks=used, series_tried=number, left_out=left_out)
                return replace(found, noise_share=(by_exposure or 1) / len(used))
    return fallback or Subtraction(series_tried=count, objection=next(iter(objections), choice.ruled_out))


def _unlit(stored: StoredPixels, row: NightFrameRow, like: RawImage) -> Image | None:
    """Load a dark or a bias as an image, or return None if it is missing or differs in shape from `like`."""
    raw = stored.of(row)
    return Image.of(raw.pixels, raw.ceiling, unlit=True) if raw and raw.pixels.shape == like.pixels.shape else None


def _leak(dark: Image, light: float, traces: Traces | None) -> float:
    """Return the light on the orders of a dark as a share of the frame's `light`, or 0 if it is insignificant."""
    own, error = light_on_orders(dark, traces) if traces else (0.0, 0.0)
    share = own / max(light, error, 1e-30) if own > LEAK_SIGMA * error else 0.0
    return share if share > LEAK_SHARE else 0.0


def _master_bias(stored: StoredPixels, choice: DarkChoice, like: RawImage) -> Subtraction:
    """Combine the chosen biases into a master. The result has no image if none of them can be loaded."""
    added = []
    with Series() as series:
        for row in choice.biases:
            if image := _unlit(stored, row, like):
                series.add(image)
                added.append(row)
        if not added:
            return Subtraction()
        master = series.master()
    used = [added[each] for each in master.used]
    return Subtraction(master.image, biases=used, left_out=[row for row in added if row not in used])


def _expected(dark: Image, row: NightFrameRow, camera: Camera, bias: Image | None) -> Image:
    """Return the dark, scaled to the frame's exposure.

    With no bias frame the pedestal is scaled too, which the background between the orders takes out.
    """
    scale = np.float32(scale_for(row, camera) or 1)
    if bias is None or not (dark.sample().size and bias.sample().size):
        return dark if scale == 1 else replace(dark, data=scale * dark.data)
    # Other programs take the bias out of a master without always saying so.
    has_bias = "bias" not in (row.readout or {}).get("subtracted", ())
    has_bias &= bool(np.median(dark.sample()) > np.median(bias.sample()) / 2)
    is_wanted = "bias" not in (camera.readout or {}).get("subtracted", ())
    data = scale * dark.data
    data += np.float32(is_wanted - scale * has_bias) * bias.data
    return replace(dark, data=data, mask=dark.mask | bias.mask)


def _scale(dark: Image, frame: Image, exposures_known: bool) -> float:
    """Return the factor that brings a dark's hot pixels to their height in the frame.

    It is exactly 1 if they nearly agree, or if they are too few to fit and the exposure times are known. Raise
    `_UnusableDark` if the dark does not fit the frame.
    """
    if dark.bad.mean() > 0.75:
        raise _UnusableDark("most of it is saturated or has no values")
    if (fit := fit_dark(dark, frame)) is None:
        if not exposures_known:
            raise _UnusableDark("an exposure time is not known, and it has too few hot pixels to go by")
        return 1
    if not fit.present:
        raise _UnusableDark("its hot pixels are not in the frame, which may be less its dark already")
    if fit.spread > MOST_SPREAD:
        raise _UnusableDark("its hot pixels are in the frame, but not in proportion")
    return 1 if 1 / EXACT < fit.scale < EXACT else fit.scale
