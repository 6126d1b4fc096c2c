"""The names in a header tell which star was observed, and which kind of lamp was lit."""

import pytest

from calarchive.reading.headers.lamps import kind_of_lamp
from calarchive.reading.headers.objects import is_in_solar_system, object_name, star_key


@pytest.mark.parametrize(
    ("cards", "name"),
    [
        ({}, ""),
        ({"OBJECT": " Vega ", "OBJNAME": "Deneb"}, "Vega"),
        ({"OBJECT": " ", "OBJNAME": "Deneb"}, "Deneb"),
        ({"OBJECT": "S2D_A", "ESO PRO CATG": "S2D_A", "ESO OBS TARG NAME": "Vega", "OBJNAME": "Deneb"}, "Vega"),
        ({"OBJECT": "S2D_A", "ESO PRO CATG": "S2D_A", "OBJNAME": "Deneb"}, "Deneb"),
        ({"OBJECT": "Altair", "ESO PRO CATG": "S2D_A", "ESO OBS TARG NAME": "Vega"}, "Altair"),
        ({"OBJECT": "Sirius", "ESO PRO CATG": "S2D_A", "ESO OBS TARG NAME": "Vega"}, "Sirius"),
    ],
)
def test_the_object_is_the_first_name_that_is_not_a_kind_of_product(cards, name):
    assert object_name(cards) == name


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("HD_1234 A", "hd1234a"),
        ("Qz", "qz"),
        ("Q", None),
        ("Q 1", "q1"),
        ("3 C", "3c"),
        ("Q-1", None),
        ("M 1", "m1"),
        ("B 33", "b33"),
        ("B9", None),
        ("Nova 2021", "nova2021"),
        ("Barnard star", "barnardstar"),
        ("Vega.FIT", None),
        ("Mars", None),
        ("quartz", None),
    ],
)
def test_a_star_needs_two_letters_or_a_letter_and_a_number_that_are_its_own(name, key):
    assert star_key({"OBJECT": name}) == key


@pytest.mark.parametrize(
    ("name", "is_near"),
    [
        ("sky spectrum", True),
        ("OBJECT SKY", True),
        ("OBJECT,SKY", False),
        ("Sky survey 12", False),
        ("test", False),
        ("Io test", True),
        ("Moon, limb", True),
        ("Moon (near HD 1)", True),
        ("hot Jupiter", False),
        ("(433)", True),
    ],
)
def test_a_body_may_have_general_words_and_remarks_beside_its_name(name, is_near):
    assert is_in_solar_system(name) == is_near


@pytest.mark.parametrize(
    ("cards", "lamp", "kind"),
    [
        ({}, None, None),
        ({}, "Th-Ar #2", "ThAr"),
        ({"SCI-OBJ": "Th_daily"}, None, "ThAr"),
        ({"DPRTYPE": "HCONE_HCONE"}, "", "UNe"),
        ({"OBJECT": "SkyCal"}, "none", "OH"),
        ({"IMAGETYP": "Neon"}, None, "Ne"),
        ({"OBJECT": "arc: Hg-Ne-Ar"}, None, "hgnear"),
        ({"OBJECT": "thorium"}, "Neon", "ThAr"),
        ({"OBJECT": "near the zenith"}, None, None),
        ({"OBJECT": "Arthur"}, None, None),
        ({"TNG DPR TYPE": "Ar"}, "Fe", None),
        ({"OBSERVER": "Thorium"}, None, None),
    ],
)
def test_a_lamp_is_known_by_whole_words_within_one_card(cards, lamp, kind):
    assert kind_of_lamp(cards, lamp) == kind
