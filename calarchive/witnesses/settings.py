"""What a frame's setting cards say, beside its arc's and in the light of the arcs around that one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..reading.setting_cards import VAGUE, SettingCards, differ, shown
from .testimony import AGREES, CONTRADICTS, DOUBTS, SILENT, Testimony


@dataclass(frozen=True, eq=False)
class Neighbour:
    """Another arc of the setup."""

    id: int
    cards: SettingCards
    agrees: bool
    """Whether its solution is the chosen arc's, to within the setup's ordinary drift."""
    same_exposure: bool


def compare_settings(own: SettingCards, arc: SettingCards, neighbours: Callable[[], Sequence[Neighbour]]) -> Testimony:
    """`neighbours` is called only if some card differs."""
    unlike = [name for name, value in own.values.items() if name in arc.values and differ(value, arc.values[name])]
    named = [name for name in own.kinds if name in arc.kinds]
    around = neighbours() if unlike else ()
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
            return Testimony("settings", CONTRADICTS, said, cure)
        if name not in named or _varies_harmlessly(name, own, arc, around):
            continue
        if VAGUE not in (own.kinds[name], arc.kinds[name]):
            return Testimony("settings", CONTRADICTS, said, "ingest an arc that was taken at the frame's setting")
        doubt = doubt or Testimony("settings", DOUBTS, f"{said}; if that card moves the spectrum, this arc is wrong")
    if doubt or not (same := [name for name in named if name not in unlike]):
        return doubt or Testimony("settings", SILENT, "it shares no card with the arc that looks like a setting")
    return Testimony("settings", AGREES, f"as the arc in {', '.join(same[:4])}")


def _varies_harmlessly(name: str, own: SettingCards, arc: SettingCards, around: Sequence[Neighbour]) -> bool:
    """Has the card differed about as much between arcs whose solutions agree?"""
    mine, arcs = own.values[name], arc.values[name]
    others = [each.cards.values[name] for each in around if each.agrees and name in each.cards.values]
    if isinstance(mine, float) and isinstance(arcs, float):
        return abs(mine - arcs) <= 4 * max((abs(v - arcs) for v in others if isinstance(v, float)), default=0)
    return mine in others or len({arcs, *others}) > 2
