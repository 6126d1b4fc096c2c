"""Each quick way of working something out, against the plain one."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import SMALL, small_flux

from calarchive.solver import LineList, Peaks, SolveError, find_peaks, solve
from calarchive.solver.lamps.blending import at_resolution
from calarchive.solver.lines.by_row import sort_into_rows
from calarchive.solver.model.regression import SHIFTED, SMOOTH, Points, Prior, line_design, pixel_basis
from calarchive.solver.numerics.linear import inverse, solve_each
from calarchive.solver.numerics.robust import learn_errors, median, tail_weight
from calarchive.solver.refinement import complexity
from calarchive.solver.refinement.detector import Known, Lines, _Shapes
from calarchive.solver.start import bright_lines, overlaps
from calarchive.solver.start.scale import Correlator


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def by_row():
    return sort_into_rows(find_peaks(small_flux(0)))


def test_inverses_and_small_systems(rng):
    roots = rng.normal(size=(50, 4, 9)) * np.logspace(-6, 6, 4)[:, None]
    matrices, vectors = roots @ roots.transpose(0, 2, 1), rng.normal(size=(50, 4, 3))
    np.testing.assert_allclose(
        solve_each(matrices.T, np.moveaxis(vectors, 0, -1)),
        np.moveaxis(np.linalg.solve(matrices, vectors), 0, -1),
        rtol=1e-6,
    )
    for matrix in (matrices[0], np.array([[1.0, 2], [2, 1]])):
        np.testing.assert_allclose(inverse(matrix), np.linalg.inv(matrix), rtol=1e-8)


@pytest.mark.parametrize("row_sigma", [SMOOTH, 0.3 * SHIFTED])
def test_a_fit_by_moments_is_the_fit_written_out(rng, row_sigma):
    orders, basis, weight = np.arange(50, 58), pixel_basis(rng.uniform(-1, 1, (8, 30))), rng.uniform(1, 9, (8, 30))
    prior = Prior.around(np.pad([[5e5, 4e3]], ((0, 3), (0, 3))), (49.5, 57.5))
    expected = basis[..., :2] @ prior.mean[0, :2]
    value, used = expected + rng.normal(0, 3, (8, 30)), weight > 0
    design, precision = line_design(prior, orders, basis, used, row_sigma)
    covariance = np.linalg.inv((design.T * weight[used]) @ design + precision)
    model = Points(orders, basis, value, weight).fit(prior, row_sigma)
    plain = design @ covariance @ (design.T @ (weight * (value - expected))[used])
    np.testing.assert_allclose((model.value(basis) - expected)[used], plain, atol=1e-6)
    np.testing.assert_allclose(model.variance(basis)[used], ((design @ covariance) * design).sum(axis=1), rtol=1e-6)
    polynomial = np.polynomial.Legendre(model.series[0])
    np.testing.assert_allclose(model.slope(basis)[0], polynomial.deriv()(basis[0, :, 1]))


def test_the_correlation_in_integers(rng):
    template, offsets = rng.uniform(-0.7, 2, 500).astype(np.float32), np.r_[rng.integers(-90, 90, 60), 5, 5]
    correlator = Correlator(template)
    plain = sum(np.roll(template, each) for each in set(offsets))
    np.testing.assert_allclose(correlator.as_evidence(correlator.sums(offsets), offsets), plain, atol=0.3)
    several, near = rng.integers(-90, 90, (40, 60)), np.arange(-70, 131)
    assert correlator.best_near(several, 30) == np.argmax([correlator.sums(each)[near].max() for each in several])


@pytest.mark.parametrize("true_trial", [0, 17, 40, 41, 80])
@pytest.mark.parametrize("listed", [20, 60])
def test_skipping_stretches_finds_the_one_that_trying_all_does(rng, true_trial, listed):
    """With 20 of its peaks listed, the scale is not convincing, and with 60 it is."""
    offsets = np.rint(np.outer(1 + 0.002 * np.arange(-40, 41), rng.uniform(-450, 450, 60))).astype(int)
    template = np.full(5000, -0.3, np.float32)
    template[2000 - offsets[true_trial, :listed]] = 1.5
    correlator = Correlator(template)
    every = np.array([correlator.as_evidence(correlator.sums(each), each) for each in offsets])
    winner, curve = correlator.search(offsets)
    assert (winner, curve.argmax(), curve.max()) == (true_trial, 2000, every.max())


def test_the_template_takes_the_nearest_line_at_each_step():
    blended, step = at_resolution(LineList.thar(), 2e-5).strongest(3000), 3e-5
    start, template = blended.template(step, 0.05, 0.5)
    places = np.arange(0, len(template), 37)
    apart = abs(start + step * places[:, None] - blended.position)
    chance = np.minimum(np.sqrt(2 * np.pi) * 0.7 * step * blended.density()[apart.argmin(axis=1)], 1)
    odds = np.exp(-((apart.min(axis=1) / (0.7 * step)) ** 2) / 2) / chance
    np.testing.assert_allclose(template[places], np.log(0.5 + 0.5 * odds), atol=1e-5)


@pytest.mark.parametrize("size", [1, 2, 699, 700, 701, 40_000])
def test_the_median(rng, size):
    values = rng.normal(size=size)
    assert median(values) == np.median(values)
    values[0] = np.nan
    assert np.isnan(median(values))


@pytest.mark.parametrize("floor", [0.0, 0.5])
def test_errors_are_learned_as_if_the_least_floor_were_worked_out_each_time(rng, floor):
    causes = np.stack([rng.lognormal(size=400), np.ones(400)])
    miss, plain = rng.normal(0, np.sqrt(causes[0] + floor)), np.array([1, 0.1])
    quick = learn_errors(plain, causes, miss, 0.0, 0.2)
    for _ in range(6):
        total = plain @ causes
        plain = plain * np.clip(
            causes @ (tail_weight(miss**2 / total) * miss**2 / total**2) / (causes @ (1 / total)), 0.3, 3
        )
        plain[-1] = max(plain[-1], 0.2 * np.median(plain @ causes))
    np.testing.assert_allclose(quick, plain)


def test_the_vote_in_integers(by_row):
    rows = np.arange(8)
    found = overlaps.vote(by_row.brightest(30), rows, 30)
    excess, place = overlaps._excess(overlaps.pair_up(by_row.brightest(30), rows), 7), np.arange(7)

    def score(shift, slope):
        return excess[place, overlaps._bin(shift / (1 + slope * (place - 3)))].sum(axis=0)

    every = max(score(*each).max() for each in zip(*overlaps._guesses(8, 30)[1::-1], strict=True))
    assert score(found.shift, found.inverse_order)[found.curvature == overlaps.CURVATURES] == pytest.approx(
        every, abs=0.06
    )
    assert 1 / found.inverse_order == pytest.approx(SMALL.m0 + 4, rel=0.5)


def test_counting_lines_by_a_table(by_row, rng):
    (octave,) = bright_lines.octaves(by_row, LineList.thar(), np.array([0.012]))
    position, asked = octave.strongest.position, rng.uniform(7, 12, 3000)
    low, high = (np.searchsorted(position, asked + side * octave.step) for side in (-0.51, 0.51))
    assert ((low <= octave.lines_below(asked)) & (octave.lines_below(asked) <= high)).all()


def test_the_detectors_shapes_by_bins(rng):
    pixel, values = rng.uniform(0, 1023, 300), rng.normal(size=(300, 2))
    shapes = _Shapes(Lines(pixel, rng.normal(size=300), *[pixel] * 5), 1024, Known(steps=(333,)))
    np.testing.assert_allclose(
        shapes.times(values), shapes.at_lines(list(range(len(shapes.costs)))).T @ values, atol=1e-9
    )


def test_giving_up_on_poor_degrees_changes_no_choice(monkeypatch):
    quick = solve(small_flux(0))
    monkeypatch.setattr(complexity, "HOPELESS", np.inf)
    plain = solve(small_flux(0))
    np.testing.assert_array_equal(quick.solution.wavelengths(), plain.solution.wavelengths())
    assert len(quick.diagnostics["degrees"]["pixel_degree"]) < len(plain.diagnostics["degrees"]["pixel_degree"])


@pytest.mark.parametrize(("spread", "wanted"), [(0.3, False), (1.0, True), (None, True)])
def test_a_frame_crowded_with_alike_peaks_is_not_searched_for_bright_lines(rng, monkeypatch, spread, wanted):
    searched = []
    monkeypatch.setattr(bright_lines, "search_row", lambda *each: searched.append(each[1]))
    row, pixel = np.repeat(np.arange(5), 120), rng.uniform(0, 4000, 600)
    table = Peaks.from_table(row, pixel, rng.lognormal(5, 0.3, 600), shape=(5, 4000))
    with pytest.raises(SolveError):
        solve(replace(table, snr=rng.lognormal(2, spread, 600)) if spread else table, LineList.thar())
    assert bool(searched) == wanted
