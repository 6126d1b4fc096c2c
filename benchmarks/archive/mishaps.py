"""A simulated raw night, and the mishaps that observers report. `nights` runs and judges them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import affine_transform

from calarchive.simulation.air import Air
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.simulation.stars import Star, seen

DUSK, STAR_S, PEDESTAL, TOP = datetime(2024, 1, 1, 18, tzinfo=UTC), 600.0, 1000.0, 65535.0
# Dark current doubles in this many °C.
DOUBLING_C = 6.0


@dataclass(frozen=True, eq=False)
class Observatory:
    """A spectrograph that reaches the O₂ B band, and its camera."""

    ccd: Ccd
    gain: float
    """In counts for each electron."""
    warm_share: float
    terse: bool
    """Whether its headers leave out the gain, the offset and the temperature."""
    seed: int

    @classmethod
    def drawn(cls, seed: int) -> "Observatory":
        rng = np.random.default_rng([seed, 2])
        m0, fwhm_px = int(rng.integers(45, 75)), rng.uniform(2.4, 3.4)
        optics = Spectrograph(m0, 11, 1024, m0 * rng.uniform(6950, 7150), 1.3, fwhm_px=fwhm_px)
        slit_px = rng.choice([0, 0, 6])
        ccd = Ccd(optics, rng.uniform(12, 16) + slit_px, slit_px=slit_px, smile=rng.uniform(0.01, 0.03), margin_px=35)
        return cls(ccd, rng.uniform(0.5, 2), rng.choice([0.001, 0.01, 0.03]), bool(rng.random() < 0.4), seed)

    @cached_property
    def response(self) -> np.ndarray:
        return np.random.default_rng([self.seed, 3]).normal(1, 0.01, self.ccd.shape)

    def dark_current(self, chip: int = 0) -> np.ndarray:
        """Return the dark current in electrons, over the star's exposure."""
        rng, shape = np.random.default_rng([self.seed, 4, chip]), self.ccd.shape
        return 10 + (rng.random(shape) < self.warm_share) * rng.lognormal(5.5, 1.1, shape)

    @cached_property
    def lights(self) -> dict[str, np.ndarray]:
        grid, width = self.ccd.wavelengths()[:, 0], self.ccd.optics.fwhm_px
        spectra = {"arc": lamp_spectrum(grid, None, width) - 25, "flat": np.full(grid.shape, 4e4 / self.gain)}
        return {name: self.ccd.light(each) for name, each in spectra.items()}

    @cached_property
    def _stars(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        return {}

    def star(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the star's light with a continuum of 1, and the same without scattered light."""
        if kind not in self._stars:
            spectrum = 1e4 * seen(self.ccd.wavelengths()[:, 0], Star(kind, self.seed), Air(), self.ccd.optics.fwhm_px)
            self._stars[kind] = self.ccd.light(spectrum) / 1e4, replace(self.ccd, scattered=0).light(spectrum) / 1e4
        return self._stars[kind]


@dataclass
class Exposure:
    kind: str
    seconds: float
    light: Any = 0.0
    gain: float = 1.0
    """Over the camera's usual one."""
    pedestal: float = PEDESTAL
    warmer_c: float = 0.0
    chip: int = 0
    cosmic_rays: int = 10
    cards: dict[str, Any] = field(default_factory=dict)
    afterwards: list[Callable[[np.ndarray], np.ndarray]] = field(default_factory=list)


class Night:
    """A night holds its own frames. The arc and the flat are the observatory's."""

    def __init__(self, observatory: Observatory, seed: int) -> None:
        self.observatory, self.rng = observatory, np.random.default_rng([seed, 5])
        self.kind, self.photons = "solar", float(np.exp(self.rng.uniform(*np.log([2e3, 3e4]))))
        self.along_px = self.across_px = self.turn_rad = 0.0
        self.star = Exposure("Light Frame", STAR_S, cards={"OBJECT": "HD 1"})
        self.dark = Exposure("Dark Frame", STAR_S)
        self.others = {"dark": self.dark, "bias": Exposure("Bias Frame", 0.0)}
        self.extra_light: Any = 0.0
        self.filters: Any = 1.0

    def moved(self, image: np.ndarray) -> np.ndarray:
        if not (self.along_px or self.across_px or self.turn_rad):
            return image
        back = np.array(
            [[np.cos(self.turn_rad), -np.sin(self.turn_rad)], [np.sin(self.turn_rad), np.cos(self.turn_rad)]]
        )
        middle = (np.array(image.shape) - 1) / 2
        return affine_transform(
            image, back, middle - back @ np.add(middle, [self.across_px, self.along_px]), mode="nearest"
        )

    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts that each column of each order got from the star, and its wavelength."""
        site, ccd = self.observatory, self.observatory.ccd
        counts = self.moved(self.photons * site.star(self.kind)[1]) * site.response * site.gain * self.star.gain
        centres, x = ccd.centres()[:, 0], np.arange(ccd.shape[1])
        pixel = x - self.along_px + self.turn_rad * (centres - (ccd.shape[0] - 1) / 2)
        centres = centres + self.across_px + self.turn_rad * (x - x.mean())
        inside = abs(np.arange(len(counts))[:, None] - centres[:, None]) < ccd.closest_px / 2
        return (counts * inside).sum(axis=1), ccd.optics.wavelength(np.arange(len(centres))[:, None], pixel)

    def write(self, folder: Path) -> list[Path]:
        """The star is first."""
        self.star.light = (
            self.moved(self.photons * self.observatory.star(self.kind)[0]) + self.extra_light
        ) * self.filters
        frames = {"star": self.star} | self.others
        return [self.written(folder, name, each, hours + 1) for hours, (name, each) in enumerate(frames.items())]

    def written(self, folder: Path, name: str, exposure: Exposure, hours: float) -> Path:
        site, rng = self.observatory, self.rng
        dark = site.dark_current(exposure.chip) * exposure.seconds / STAR_S * 2 ** (exposure.warmer_c / DOUBLING_C)
        electrons = rng.poisson(np.maximum(exposure.light, 0) * site.response + dark) + rng.normal(0, 5, dark.shape)
        for y, x in rng.integers(4, np.array(dark.shape) - 4, (exposure.cosmic_rays * (exposure.seconds > 0), 2)):
            track = np.rint(np.outer(np.arange(rng.integers(1, 4)), rng.uniform(-1, 1, 2))).astype(int)
            electrons[y + track[:, 0], x + track[:, 1]] += rng.uniform(500, 8000)
        gain = site.gain * exposure.gain
        counts = np.clip(np.rint(gain * electrons + exposure.pedestal), 0, TOP).astype(np.uint16)
        for change in exposure.afterwards:
            counts = change(counts)
        said = {"EGAIN": round(1 / gain, 3), "OFFSET": exposure.pedestal / 10, "CCD-TEMP": exposure.warmer_c - 15}
        cards = {"IMAGETYP": exposure.kind, "EXPTIME": exposure.seconds} | ({} if site.terse else said)
        return write_frame(folder / f"{name}.fits", counts, DUSK + timedelta(hours=hours), **cards | exposure.cards)


MISHAPS: dict[str, Callable[[Night], None]] = {}


def mishap(function: Callable[[Night], None]) -> Callable[[Night], None]:
    return MISHAPS.setdefault(function.__name__, function)


def _either_way(night: Night, low: float, high: float) -> float:
    return float(night.rng.uniform(low, high) * night.rng.choice([-1, 1]))


@mishap
def dark_of_another_gain(night: Night) -> None:
    night.dark.gain = 2 ** _either_way(night, 0.3, 1.6)


@mishap
def dark_of_another_offset(night: Night) -> None:
    night.dark.pedestal += _either_way(night, 100, 600)


@mishap
def dark_of_another_temperature(night: Night) -> None:
    night.dark.warmer_c = _either_way(night, 3, 15)


@mishap
def dark_of_another_exposure(night: Night) -> None:
    night.dark.seconds *= 2 ** _either_way(night, 0.3, 1.5)


@mishap
def dark_with_a_wrong_exposure_card(night: Night) -> None:
    night.dark.cards["EXPTIME"] = STAR_S * 2 ** _either_way(night, 0.5, 1.3)


@mishap
def dark_of_another_camera(night: Night) -> None:
    night.dark.chip = 1


@mishap
def dark_upside_down(night: Night) -> None:
    night.dark.afterwards.append(lambda counts: counts[::-1])


@mishap
def dark_scaled_to_one(night: Night) -> None:
    night.dark.afterwards.append(lambda counts: counts / TOP)


@mishap
def light_in_the_dark(night: Night) -> None:
    night.dark.light = night.rng.uniform(0.005, 0.1) * night.observatory.lights["flat"]


@mishap
def no_dark(night: Night) -> None:
    night.others.pop("dark", None)


@mishap
def several_darks(night: Night) -> None:
    night.others |= {f"dark{n}": Exposure("Dark Frame", STAR_S, cosmic_rays=40) for n in range(3)}


@mishap
def star_already_less_its_dark(night: Night) -> None:
    site = night.observatory
    dark = site.gain * site.dark_current() + PEDESTAL - 200
    night.star.afterwards.append(lambda counts: np.clip(np.rint(counts - dark), 0, TOP).astype(np.uint16))
    night.star.cards |= {"CALSTAT": "BD"} if night.rng.random() < 0.5 else {}


@mishap
def star_at_another_gain(night: Night) -> None:
    night.star.gain = 2 ** _either_way(night, 0.5, 1)


@mishap
def saturation(night: Night) -> None:
    ccd = night.observatory.ccd
    night.photons = night.rng.uniform(1, 2) * TOP * (ccd.blur_px + ccd.slit_px) / night.observatory.gain


@mishap
def saturation_below_the_top(night: Night) -> None:
    saturation(night)
    well = night.rng.normal(night.rng.uniform(35e3, 55e3), 200, night.observatory.ccd.shape)
    night.star.afterwards.insert(0, lambda counts: np.minimum(counts, well).astype(np.uint16))


@mishap
def dead_column(night: Night) -> None:
    dead = np.arange(night.observatory.ccd.shape[1]) == night.rng.integers(100, 900)
    night.star.afterwards.insert(0, lambda counts: np.where(dead, PEDESTAL, counts).astype(counts.dtype))


@mishap
def hot_column(night: Night) -> None:
    y, x = np.indices(night.observatory.ccd.shape)
    hot = night.rng.uniform(300, 8000) * (x == night.rng.integers(100, 900)) * (y > night.rng.integers(y.max() // 2))
    night.star.afterwards.insert(0, lambda counts: np.minimum(counts + hot, TOP).astype(counts.dtype))


@mishap
def many_cosmic_rays(night: Night) -> None:
    night.star.cosmic_rays = 400


@mishap
def orders_moved_across(night: Night) -> None:
    night.across_px = _either_way(night, 0.3, 5)


@mishap
def flexure_along_the_orders(night: Night) -> None:
    night.along_px = _either_way(night, 0.2, 6)


@mishap
def camera_turned(night: Night) -> None:
    night.turn_rad = float(np.radians(_either_way(night, 0.05, 0.8)))


@mishap
def star_flipped(night: Night) -> None:
    axis = int(night.rng.integers(2))
    night.star.afterwards.append(lambda counts: np.flip(counts, axis))


@mishap
def star_named_like_an_etalon(night: Night) -> None:
    night.star.cards["OBJECT"] = "FP Boo"


@mishap
def hot_star(night: Night) -> None:
    night.kind = "hot"


@mishap
def emission_star(night: Night) -> None:
    night.kind = "emission"


@mishap
def lamp_left_on(night: Night) -> None:
    night.extra_light = night.rng.uniform(0.3, 2) * night.observatory.lights["arc"]


@mishap
def colour_camera(night: Night) -> None:
    y, x = np.indices(night.observatory.ccd.shape) % 2
    night.filters = np.choose(y + x, [1, 0.3, 0.05])


@mishap
def dead_lamp(night: Night) -> None:
    night.others["dead"] = Exposure("COMP", 10.0)


@mishap
def one_dark_of_a_series_broke_off(night: Night) -> None:
    several_darks(night)
    last = night.observatory.ccd.shape[0] - night.rng.integers(10, 80)
    night.dark.afterwards.append(lambda counts: counts * (np.arange(len(counts)) < last)[:, None])


@mishap
def one_dark_of_a_series_is_lit(night: Night) -> None:
    several_darks(night)
    y = np.arange(night.observatory.ccd.shape[0])[:, None]
    night.dark.light = night.rng.uniform(50, 2000) * np.exp(-y / 30)


@mishap
def darks_differ_by_a_trifle(night: Night) -> None:
    night.others |= {f"dark{n}": Exposure("Dark Frame", STAR_S + night.rng.uniform(-0.05, 0.05)) for n in range(3)}


@mishap
def many_darks_with_saturated_pixels(night: Night) -> None:
    for n in range(6):
        is_hit = night.rng.random(night.observatory.ccd.shape) < 0.002
        hit = partial(np.where, is_hit, np.uint16(TOP))
        night.others[f"dark{n}"] = Exposure("Dark Frame", STAR_S, afterwards=[hit])


@mishap
def faint_star(night: Night) -> None:
    night.photons = float(night.rng.uniform(100, 400))


@mishap
def full_well_varies_over_the_chip(night: Night) -> None:
    saturation(night)
    well = night.rng.uniform(35e3, 50e3) * np.linspace(0.92, 1.08, night.observatory.ccd.shape[0])[:, None]
    night.star.afterwards.insert(0, lambda counts: np.minimum(counts, well).astype(np.uint16))
