"""Tell from a header's object name whether it names one star, and whether it names a body in the solar system."""

import re

from ..frame import Cards
from .metadata import NAME_CARDS, target_named

# Words that programs and observers write for any object.
_GENERIC = re.compile(
    "object|obj|unknown|undefined|unset|none|null|n|a|nan|na|default|untitled|unnamed|noname|no|not|set|name|new|my"
    "|star|target|science|sci|light|frame|image|img|spectrum|spec|exposure|capture|preview|snapshot|sequence|test"
    "|focus|std|standard|ref|reference|telluric|manual|custom|current|position|field|temp|tmp|dummy|engineering"
    "|calibration|objet|etoile|objekt|stern|fov|fit|fits|rv|flux|velocity|radial|hot|cool|bright|faint|nova|supernova"
    "|wave|sky|dark|fp|thar|template|comparison|program|programme|spectrophotometric|be|[obafgkm]|i{1,3}|iv|v"
)
_BODIES = re.compile(
    "sun|sunlight|solar|soleil|sonne|sol|moon|moonlight|lunar|lune|luna|mond|mare|earthshine|twilight|dusk|dawn"
    "|daylight|daysky|bluesky|skylight|skyflat|zodiacal|mercury|mercure|merkur|venus|mars|jupiter|saturn|saturne"
    "|uranus|neptune|neptun|pluto|phobos|deimos|europa|ganymede|callisto|titan|enceladus|tethys|dione|rhea|iapetus"
    "|titania|oberon|triton|asteroid|ceres|pallas|juno|vesta|astraea|hebe|iris|flora|metis|hygiea|eunomia|psyche"
    "|melpomene|massalia|eros|comet|comete|komet|halley"
)
# These are also parts of other names, as in IO Aur and "Sky survey 12", so they count only alone.
_BODIES_ALONE = (["io"], ["sky"], ["day", "sky"], ["blue", "sky"], ["evening", "sky"], ["morning", "sky"])
# These show that a body only lent its name, as to the Saturn Nebula or a solar twin.
_FURTHER_OUT = re.compile(
    r"nebula|galaxy|cluster|ghost|analog(ue)?|twin|like|type|hot|host|ngc|ic|hd|hr|hip|bd|gj|tyc|toi|wasp|kepler"
)
_SMALL_BODY = re.compile(
    r"[CPDAI]/ ?\d{4}.*"  # C/2020 F3
    r"|\d{1,3}[PI]([/ _-]+[A-Z'][A-Za-z']{2}.*)?"  # 12P/Pons-Brooks
    r"|\(\d+\).*"  # (433) Eros
    r"|(19|20)\d\d[ _]?[A-Z]{2}\d{0,3}"  # 2024 YR4
    # A number and a name, as in 21 Lutetia. A star's number goes with a constellation, as in 51 Peg or 61 Cygni.
    r"|\d+[ _](?!(Ursa|Aquila|Lyra|Hydra|Libra|Vela|Auriga|Andromeda|Cassiopeia|Lacerta|Vulpecula|Sagitta|Carina"
    r"|Columba|Corona|Musca|Norma|Tucana|Antlia|Coma|Mensa|Capella)$)[A-Z][a-z]{3,}a"
)


def object_name(cards: Cards) -> str:
    """Return the name that a header gives its object, or ""."""
    names = [str(cards.get(each, "")).strip() for each in NAME_CARDS]
    if names[0] == cards.get("ESO PRO CATG"):  # ESO's pipelines write the kind of product over the name
        names[0] = str(cards.get("ESO OBS TARG NAME", "")).strip()
    return next(filter(None, names), "")


def star_key(cards: Cards) -> str | None:
    """Return the object's name without case or blanks; or None if it does not stand for one fixed place in the sky.

    Signs are kept, since BD+20 307 and BD-20 307 are two stars.
    """
    name = object_name(cards)
    words = _words(name)
    is_generic = len("".join(words)) < 2 and not re.search(r"(?i)[a-z][\s_]*\d|\d[\s_]*[a-z]", name)
    is_a_file = re.search(r"(?i)\.(fits?|fts)$", name)
    # A letter and a number may be a catalogue's name, as M 42 is; a class of star has one digit, as in A0V or B9.
    is_of_a_catalogue = re.fullmatch(r"(?i)m[\s_]*\d+|[a-z][\s_]*\d\d.*|nova\b.*\d{4}", name)
    is_generic |= all(map(_GENERIC.fullmatch, words)) and not is_of_a_catalogue
    if is_generic or is_a_file or is_in_solar_system(name):
        return None
    return re.sub(r"[\s_]", "", name).casefold() if target_named({"OBJECT": name}) else None


def is_in_solar_system(name: str) -> bool:
    """Return whether a name is that of the Sun, a body that orbits it, or the sky that it lights."""
    words = _words(re.sub(r"(?<=\w)\s*\(.*\)", "", name))  # a remark, as in "Vega (full moon)"
    if any(map(_FURTHER_OUT.fullmatch, words)):
        return False
    own = [each for each in words if each == "sky" or not _GENERIC.fullmatch(each)]
    is_alone = own in _BODIES_ALONE and "," not in name  # ESO writes OBJECT,SKY for a star beside a sky fibre
    return is_alone or any(map(_BODIES.fullmatch, words)) or bool(_SMALL_BODY.fullmatch(name))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", name.casefold())
