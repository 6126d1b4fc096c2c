"""What a frame's setting cards say, beside its arc's and in the light of the arcs around that one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...reading.headers.setting_cards import VAGUE, SettingCards, differ, shown, varies_harmlessly
from .result import AGREES, CONTRADICTS, DOUBTS, SILENT, CheckResult


@dataclass(frozen=True, eq=False)
class Neighbour:
    """Another arc of the setup."""

    id: int
    cards: SettingCards
    agrees: bool
    """Whether its solution is the chosen arc's, to within the setup's ordinary drift."""
    same_exposure: bool


def compare_settings(
    own: SettingCards, arc: SettingCards, neighbours: Callable[[], Sequence[Neighbour]]
) -> CheckResult:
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
