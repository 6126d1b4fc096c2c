"""The dark to subtract from a raw frame. Headers lie and omit, so each is first tried on the frame's own hot pixels."""

from dataclasses import dataclass, field

import numpy as np

from ...reading.frame import RawImage
from ...solver.extraction.masters import compare_hot_pixels, light_on_orders, master
from ...solver.extraction.pedestal import saturated
from ...solver.model.traces import Traces
from ...store.rows import Camera, NightFrameRow
from ..pixels import NO_COPY, StoredPixels
from .darks import MOST_SCALED, DarkChoice, needs_bias, scale_for

# A dark fits as it is if its hot pixels have their expected height to within the first factor. Beyond the
# second, it is still brought to their height.
AS_EXPECTED, EXACT = 1.15, 1.03
# Otherwise it may be scaled by them, if they agree on the scale to within this share.
MOST_SPREAD = 0.35
# Light in a dark counts if it is clear of the noise by this many σ and over the first share of the star's. Over the
# second it does more harm than the hot pixels would.
LEAK_SIGMA, LEAK_SHARE, MOST_LEAKED = 6.0, 0.003, 0.2


@dataclass
class Subtraction:
    image: np.ndarray | None = None
    """What the chip gathers in the frame's exposure with no light. NaN where the dark is saturated."""
    darks: list[NightFrameRow] = field(default_factory=list)
    biases: list[NightFrameRow] = field(default_factory=list)
    series_tried: int = 0
    """All of them, unless one fitted as it was."""
    rescaled_by: float | None = None
    objection: str | None = None
    """Against the first dark that was not used."""
    noise_share: float = 0.0
    """The variance of a hot pixel in `image`, over that in the frame."""
    leaked: float = 0.0
    """The light in the dark, as a share of the star's."""

    @property
    def has_hot_pixels(self) -> bool:
        """Enough of them to have been tried on the frame."""
        return (
            self.image is not None and compare_hot_pixels(self.image, self.image, np.isfinite(self.image)) is not None
        )

    def described(self, camera: Camera) -> str:
        if not self.darks and "dark" in (camera.readout or {}).get("subtracted", ()):
            return "none: its header says that one was subtracted already"
        if not self.darks:
            return f"none: {self.objection or 'the archive has none of this camera and size within 30 days'}"
        said = (
            self.darks[0].path
            if len(self.darks) == 1
            else f"a master of {len(self.darks)}, the nearest {self.darks[0].path}"
        )
        said += f", with {len(self.biases)} bias frame{'s' * (len(self.biases) > 1)}" if self.biases else ""
        return said + (f", scaled by {self.rescaled_by:.3g} to fit the hot pixels" if self.rescaled_by else "")


def find_subtraction(
    stored: StoredPixels, raw: RawImage, camera: Camera, choice: DarkChoice, traces: Traces
) -> Subtraction:
    """The first series with darks that fit as they are. Failing that, the first dark that fits when it is scaled; and
    last, the one with the least light in it."""
    count = len(choice.darks)
    found, fallbacks = Subtraction(series_tried=count), []
    for number, series in enumerate(choice.darks, 1):
        biases, bias = _master_bias(stored, choice) if needs_bias(series[0], camera) else ([], None)
        fitting, by_exposure = [], scale_for(series[0], camera)
        for row in series:
            if (pixels := stored.of(row)) is None:
                found.objection = found.objection or f"{row.path}: {NO_COPY}"
                continue
            image = _expected(pixels, row, camera, bias)
            scale, objection = _tried(image, raw, by_exposure is not None)
            if scale and scale != 1:
                image = np.float32(scale) * (image - np.nanmedian(image[::5, ::5]))
            if (leaked := _leak(image, raw, traces) if scale else 0.0) > MOST_LEAKED:
                objection = f"light has leaked into it, {leaked:.0%} of the star's"
            if objection or not scale:
                found.objection = found.objection or f"{row.path}: {objection}"
            elif (as_expected := 1 / AS_EXPECTED < scale < AS_EXPECTED) and not leaked:
                fitting.append((row, image))
            else:
                noise_share = max(scale * (by_exposure or 1), 1) if scale < MOST_SCALED else 1
                rescaled_by = None if as_expected else scale
                fallbacks.append(Subtraction(image, [row], biases, count, rescaled_by, None, noise_share, leaked))
        if fitting:
            rows, images = zip(*fitting, strict=True)
            return Subtraction(master(images), list(rows), biases, number, noise_share=(by_exposure or 1) / len(rows))
    found.objection = found.objection or choice.ruled_out
    return min(fallbacks, key=lambda each: each.leaked, default=found)


def _leak(dark: np.ndarray, raw: RawImage, traces: Traces) -> float:
    own, error = light_on_orders(dark, traces)
    if own <= LEAK_SIGMA * error:
        return 0.0
    share = own / max(light_on_orders(raw.pixels, traces)[0], error, 1e-30)
    return share if share > LEAK_SHARE else 0.0


def _master_bias(stored: StoredPixels, choice: DarkChoice) -> tuple[list[NightFrameRow], np.ndarray | None]:
    frames = [(row, pixels) for row in choice.biases if (pixels := stored.of(row)) is not None]
    return [row for row, _ in frames], master([pixels for _, pixels in frames]) if frames else None


def _expected(pixels: np.ndarray, row: NightFrameRow, camera: Camera, bias: np.ndarray | None) -> np.ndarray:
    """Return the dark, scaled to the frame's exposure.

    With no bias frame the pedestal is scaled too, which the background between the orders takes out.
    """
    dark = np.where(saturated(pixels), np.nan, pixels).astype(np.float32)
    if bias is None:
        return dark * np.float32(scale_for(row, camera) or 1)
    # Other programs take the bias out of a master without always saying so.
    has_bias = (
        "bias" not in (row.readout or {}).get("subtracted", ())
        and np.median(pixels[::9, ::9]) > np.median(bias[::9, ::9]) / 2
    )
    current = np.float32(scale_for(row, camera) or 1) * (dark - bias if has_bias else dark)
    return current if "bias" in (camera.readout or {}).get("subtracted", ()) else current + bias


def _tried(image: np.ndarray, raw: RawImage, exposures_known: bool) -> tuple[float | None, str | None]:
    """The factor that it needs; or why it is of no use."""
    if np.isfinite(image[::5, ::5]).mean() < 0.5:
        return None, "most of it is saturated or has no values"
    hot = compare_hot_pixels(image, raw.pixels, ~saturated(raw.pixels))
    if hot is None:
        return (
            (1, None)
            if exposures_known
            else (None, "an exposure time is not known, and it has too few hot pixels to go by")
        )
    if not hot.present:
        return None, "its hot pixels are not in the frame, which may be less its dark already"
    if hot.spread > MOST_SPREAD:
        return None, "its hot pixels are in the frame, but not in proportion"
    return 1 if 1 / EXACT < hot.scale < EXACT else hot.scale, None
