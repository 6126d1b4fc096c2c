"""Check a frame's setting cards against its arc's, using the neighbouring arcs to tell which cards matter."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...reading.headers.setting_cards import SITE, VAGUE, SettingCards, differ, shown, varies_harmlessly
from ...reading.headers.station import Station
from .result import AGREES, CONTRADICTS, DOUBTS, SILENT, CheckResult


@dataclass(frozen=True, eq=False)
class Neighbour:
    """Another arc of the setup."""

    id: int
    cards: SettingCards
    agrees: bool
    """Whether its solution is the chosen arc's, to within the setup's ordinary drift."""
    same_exposure: bool


def compare_settings(own: SettingCards, arc: SettingCards, around: Sequence[Neighbour]) -> CheckResult:
    """Compare the cards that may be settings. Those that name a site are left to `compare_sites`."""
    unlike = [name for name, value in own.values.items() if name in arc.values and differ(value, arc.values[name])]
    named = [name for name in own.kinds if name in arc.kinds and own.kinds[name] != SITE]
    doubt = None
    for name in unlike:
        said = f"{name} is {shown(own.values[name])}, and the arc's {shown(arc.values[name])}"
        alike = [
            each
            for each in around
            if name in each.cards.values and not differ(own.values[name], each.cards.values[name])
        ]
        if twins := [each for each in alike if each.same_exposure and not each.agrees]:
            cure = f"solution {twins[0].id} of the same exposure has that value: give the two a setup each with refile"
            return CheckResult("settings", CONTRADICTS, said, cure)
        others = [each.cards.values[name] for each in around if each.agrees and name in each.cards.values]
        if name not in named or varies_harmlessly(own.values[name], arc.values[name], others):
            continue
        if VAGUE not in (own.kinds[name], arc.kinds[name]):
            return CheckResult("settings", CONTRADICTS, said, "ingest an arc that was taken at the frame's setting")
        doubt = doubt or CheckResult("settings", DOUBTS, f"{said}; if that card moves the spectrum, this arc is wrong")
    if doubt or not (same := [name for name in named if name not in unlike]):
        return doubt or CheckResult("settings", SILENT, "it shares no card with the arc that looks like a setting")
    return CheckResult("settings", AGREES, f"as the arc in {', '.join(same[:4])}")


def compare_sites(own: Station | None, arc: Station | None) -> CheckResult | None:
    """Return a contradiction or a doubt if the arc is from another site than the frame, or else None.

    Different coordinates alone give only a doubt, since they may be a program's defaults.
    """
    if own is None or arc is None or not own.is_elsewhere(arc):
        return None
    for name in (each for each in sorted(own.site) if arc.site.get(each) not in (None, own.site[each])):
        said = f"{name} is {own.site[name]}, and the arc's {arc.site[name]}"
        cure = "ingest an arc from the frame's site, or if the spectrograph is the same, name it with --setup"
        return CheckResult("settings", CONTRADICTS, said, cure)
    return CheckResult("settings", DOUBTS, "its header and the arc's give different sites; the arc may be a twin's")
