"""Identify the camera of a raw frame, which its darks, biases and flats are filed under and must match."""

from ..reading.frame import CHIPS, RAW, Cards, Frame
from ..reading.headers.metadata import chip_temperature_c
from ..reading.headers.readout import readout
from ..store.night import ANY_SIZE
from ..store.rows import Camera, SetupRow


def camera_of(frame: Frame) -> Camera:
    """Return the camera of a raw frame that has just been read."""
    first = frame.channels[0]
    return _camera(frame.camera, ANY_SIZE if first.name else first.array.shape, frame.exposure_s, frame.header)


def stored_camera(setup: SetupRow, shape: tuple[int, int], exposure_s: float | None, header: Cards) -> Camera:
    """Return the camera of a stored raw arc. `setup` is the one that its header names."""
    return _camera(camera_name(setup), ANY_SIZE if is_chip(setup) else shape, exposure_s, header)


def camera_name(setup: SetupRow) -> str:
    """Return, in lower case, the name of the camera of a setup that headers name."""
    return (f"{setup.instrument}/{CHIPS}/{setup.setting}" if is_chip(setup) else setup.name).casefold()


def is_chip(setup: SetupRow) -> bool:
    """Return whether a setup is one of several chips of raw frames."""
    return bool(setup.channel) and setup.setting.endswith(RAW)


def _camera(name: str, shape: tuple[int, int], exposure_s: float | None, header: Cards) -> Camera:
    return Camera(name, *shape, exposure_s, chip_temperature_c(header), readout(header))
