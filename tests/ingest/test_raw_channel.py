"""What is done to one chip of a raw arc before and after it is traced, with the tracing itself made up."""

from types import SimpleNamespace

import numpy as np
import pytest

from calarchive.ingest import raw_arc
from calarchive.masters.prepared import Masters
from calarchive.masters.subtraction import Subtraction
from calarchive.reading.frame import ARC, DOUBTFUL, UNKNOWN, Channel, FluxArray, RawImage
from calarchive.solver import SolveError
from calarchive.solver.detector.image import Image
from calarchive.solver.model.traces import Amplifier, Traces
from calarchive.solver.tracing import appearance as seen

PIXELS = np.random.default_rng(0).normal(1000, 3, (60, 80))
PIXELS[10, [20, 60]] += 1000
SOLVED = SimpleNamespace(peaks="peaks")


def traces(centres, axis=1, **more):
    n = len(centres)
    return Traces(axis, (60, 80), np.c_[centres, np.zeros(n)], np.ones(n), np.zeros((n, 3)), (0, 60, 0, 80), **more)


@pytest.fixture
def solve(monkeypatch):
    """Give a function that returns the channel, its outcome, and the image that was offered for tracing."""

    def solve(light=ARC, looks=seen.SPOTS, own=(10, 20, 30), answer=SOLVED, flat=None, dark=None, cut=None):
        def traced(image, *_):
            images.append(image)
            rows = SimpleNamespace(flux=np.ones((len(own), 80)), error=None, mask="flags")
            return SimpleNamespace(traces=traces(own), rows=rows, answer=answer) if len(own) else None

        images, raw = [], RawImage("0", PIXELS.copy(), None, cut)
        monkeypatch.setattr(seen, "appearance", lambda _: SimpleNamespace(kind=looks))
        monkeypatch.setattr(raw_arc, "solve_raw", traced)
        channel = Channel("", "raw", FluxArray("0", PIXELS.shape, raw=raw), np.arange(60), light)
        masters = Masters(("a", "b", "c"), ("d",), {"": flat}, {"": dark})
        return *raw_arc.solve_raw_channel(channel, raw, masters, None), *images

    return solve


def test_an_extracted_channel_has_a_row_for_each_trace_and_names_its_flats_and_darks(solve):
    channel, outcome, _ = solve()
    how = channel.array.extraction
    assert (channel.array.shape, channel.rows.tolist(), channel.array.raw) == ((3, 80), [0, 1, 2], None)
    assert (how.flat_sha256, how.other_flats, how.darks, how.flags) == ("a", ("b", "c"), ("d",), "flags")
    assert (outcome.result, outcome.refusal, outcome.peaks) == (SOLVED, None, "peaks")


def test_a_refused_frame_keeps_its_traces_and_one_without_orders_its_picture(solve):
    channel, outcome, _ = solve(answer=SolveError("matching", "too few lines", "try again"))
    assert (len(channel.array.traces), "too few lines" in outcome.refusal) == (3, True)
    channel, outcome, _ = solve(own=())
    assert (channel.array.traces, channel.array.raw, channel.array.extraction.preview.shape) == (None, None, (60, 80))
    assert outcome.refusal.startswith("its spots lie on no échelle orders")


@pytest.mark.parametrize(
    ("looks", "light", "refusal"),
    [
        (seen.DARK, ARC, raw_arc.NO_LIGHT),
        (seen.BIAS, UNKNOWN, raw_arc.NO_LIGHT),
        (seen.STAR, UNKNOWN, raw_arc.CONTINUUM),
        (seen.FLAT, DOUBTFUL, raw_arc.CONTINUUM),
        (seen.FLAT, ARC, None),
        (seen.SPOTS, DOUBTFUL, None),
    ],
)
def test_an_unlit_frame_is_refused_and_so_is_continuum_unless_the_header_says_arc(solve, looks, light, refusal):
    assert solve(light, looks)[1].refusal == refusal


@pytest.mark.parametrize(
    ("light", "between", "axis", "is_refused"),
    [(DOUBTFUL, 13, 1, False), (DOUBTFUL, 14, 1, True), (DOUBTFUL, 14, 2, False), (ARC, 14, 1, False)],
)
def test_a_doubtful_frame_is_refused_if_the_flat_has_over_30_percent_more_traces_among_its_own(
    solve, light, between, axis, is_refused
):
    flat = traces([2, 5, *np.linspace(6, 49, between), 50, 55], axis)
    refusal = solve(light, own=range(5, 51, 5), flat=flat)[1].refusal
    assert refusal == (raw_arc.ONE_FIBRE if is_refused else None)


def test_a_dark_is_subtracted_if_one_was_found_to_fit(solve):
    dark = np.zeros(PIXELS.shape)
    dark[30, 40] = 500
    plain, unfit, less = (solve(dark=each)[2].data for each in (None, Subtraction(), Subtraction(Image.of(dark))))
    assert [unfit[30, 40] - plain[30, 40], less[30, 40] - plain[30, 40]] == pytest.approx([0, -500], abs=1)


def test_the_flat_gives_the_middle_overscan_unless_the_header_does(solve):
    flat = traces([10, 20], cut=(1, 36, 44))
    assert [solve(flat=flat, cut=cut)[2].data.shape for cut in (None, (1, 38, 42))] == [(60, 72), (60, 76)]


def test_the_flats_gains_are_applied_and_kept_with_the_traces(solve):
    amplifiers = (Amplifier(0, 60, 0, 40, 1.0), Amplifier(0, 60, 40, 80, 2.0))
    channel, _, image = solve(flat=traces([10, 20], amplifiers=amplifiers))
    assert image.data[10, [20, 60]] - np.median(image.data) == pytest.approx([1000, 2000], abs=30)
    assert channel.array.traces.amplifiers == amplifiers
