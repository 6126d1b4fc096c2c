"""The quick reading of a header, against astropy's."""

import warnings
from io import BytesIO

from astropy.io import fits
from hypothesis import example, given, settings
from hypothesis import strategies as st

from calarchive.reading.fits.cards import cards_by_astropy, cards_in

NAMES = ["OBJECT  =", "EXPTIME =", "exptime =", "HIERARCH ESO INS X1 =", "HIERARCH eso  x=", "WAT2_001=", "NAXIS1  ="]
NAMES += ["A B     =", "DATE-OBS ", "COMMENT  ", "DP1     =", "CONTINUE ", "HIERARCH="]
VALUES = ["T", "F", "12", "-0", "+007", "1.5", ".5", "5.", "1E3", "1.0D-3", "1e5", "1E999", "(1, 2)", "", "NaN", "1 2"]
VALUES += ["''", "' a b '", "'it''s'", "'a / b'", "'AXIS.1: 1'", "'long&'", "= 'x'", "'open", "'é'", "'a\tb'", "bare"]
CARD = st.tuples(*map(st.sampled_from, (NAMES, [" ", "    ", ""], VALUES, ["", " / why", "/", " / [m] a / b", " x"])))


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(CARD.map("".join), min_size=1, max_size=3))
@example(["END     / done", "STALE   = 1"])
@example(["ENDTIME = 1", "END\0\0", "STALE   = 1"])
@example(["OBJECT  = 'long&'", "CONTINUE  'er' / name", "HIERARCH ESO DET X = 1.5E-3 / [s] time", "A       = T"])
def test_any_card_is_read_as_astropy_reads_it(images):
    def read(cards):
        try:
            return repr([each for each in cards() if each[1] != ""])
        except (fits.VerifyError, ValueError):
            return "unreadable"

    header = "".join(each.ljust(80) for each in ["SIMPLE  = T", "COMMENT", "B       = 1", *images, "END"])
    with warnings.catch_warnings(action="ignore"):
        slow = read(
            lambda: cards_by_astropy(fits.Header.fromfile(BytesIO(header.ljust(2880).encode("ascii", "replace"))).cards)
        )
        assert read(lambda: cards_in(header.encode("latin-1"))) == slow


def test_an_empty_value_is_not_run_together_with_a_quote_in_its_comment():
    """Astropy does that."""
    assert list(cards_in(b"OBJECT  = '' / the star's 'name'".ljust(80))) == [("OBJECT", "", "the star's 'name'")]
