"""One parse for each heading: its role, quantity, term, part and unit, or why the column is none of ours."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, replace

from butlerlab.model.sphere import Quantity
from butlerlab.model.units import FREQUENCY_UNITS
from butlerlab.storage.names import polarisation_of

AXES = ("frequency", "angle", "theta", "elevation")
LABELS = ("port", "antenna", "polarisation")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SYNONYMS = {
    "ghz": "gigahertz ггц",
    "mhz": "megahertz мгц",
    "khz": "kilohertz кгц",
    "hz": "hertz гц",
    "db": "dbm dbi dbc decibel decibels log logmag mlog дб дбм",
    "deg": "degree degrees degs ° grad град",
    "rad": "radian radians",
    "frequency": "freq frequencies frequenz fréquence frecuencia stimulus частота 频率 頻率 周波数 주파수",
    "angle": "ang winkel ángulo angulo угол 角度 각도",
    "azimuth": "az azim azimut азимут 方位角",
    "elevation": "el elev",
    "phi": "φ",
    "theta": "θ",
    "phase": "cang arg pha phs fase фаза 相位 位相 위상",
    "gain": "gewinn ganancia усиление 增益 利得 이득",
    "level": "pegel niveau value transmission rssi",
    "loss": "il attenuation atten att dämpfung verlust pathloss",
    "magnitude": "mag amplitude ampl amp abs betrag",
    "linear": "lin mlin",
    "re": "real",
    "im": "imag imaginary",
    "polarisation": "pol polarization",
}
_MEANS = {word: meaning for meaning, words in _SYNONYMS.items() for word in words.split()}
_ROLES = {
    "frequency": _words("frequency f hz khz mhz ghz"),
    "port": _words("port input in beam"),
    "antenna": _words("antenna ant output out element"),
    "polarisation": _words("polarisation"),
    "theta": _words("theta"),
    "elevation": _words("elevation"),
    "angle": _words("angle azimuth phi position pan rotation deg"),
}
_LEVELS = _words("gain level power loss magnitude field directivity solvergain dir grlz linear")
_SPENT = _LEVELS | _words("db deg rad re im phase angle f frequency at in m e v mv mw w insertion realized part")
"""Words that say what a value is, and so are no part of its name."""
_OTHER_QUANTITY = re.compile(
    r"\b(v?swr|delay|impedance|imp|z|rs|xs|time|timestamp|date|index|no|nr|count|temp|temperature|humidity|serial|"
    r"notes?|comments?|error|ratio|interval|uncertainty|sigma|std|stdev|tolerance|margin|limit|spec|noise|floor|ripple|"
    r"efficiency|imbalance|balance|difference|diff|delta|bandwidth|rbw|ifbw|span|reliable|source|mem|readback|"
    r"commanded|tilt|vdc|current|skip)(?:\d+)?\b|^(ideal|relative) deg$|^(input|tx) power"
)
_OTHER_UNIT = re.compile(r"[\[(]\s*(mm|cm|m|um|μm|mil|in|ohms?|Ω|[pnuμm]?s|°?C|°F|K|%|m?A|pF|nH)\s*[\])]")
_OTHER_PARAMETER = re.compile(r"(?<![A-Za-z])[YZ]t?\(?\d,?\d")
_PORT = r"([A-Za-z]*\d+(?:_T\d+)?|[A-Za-z]\w*)(?::\d|\(\d\))?"
_TERM = re.compile(
    rf"(?<![a-rt-z])st?(?:[(\[]\s*{_PORT}\s*,\s*{_PORT}\s*[)\]]|(\d+)(?:\(\d\))?[_,](\d+)(?:\(\d\))?|(\d)(\d))(?!\d)",
    re.IGNORECASE,
)
_ARITHMETIC = re.compile(r"\)\s*[-+*/^]\s*[\d(a-z]*[\d(]|[-+*^]\s*\w+\(|^\s*[-\d]", re.IGNORECASE)
_FREQUENCY = re.compile(r"(\d+(?:[.,]\d+)?(?:e\+?\d+)?)[ _]?([kmg]?hz)", re.IGNORECASE)
_FIXED = re.compile(r"(?i)\b(phi|theta)\s*=\s*'?(-?\d+\.?\d*)\s*(?:deg|°)?'?")
_JOINED = re.compile(
    r"(?i)\b(f|freq|frequency|gain|loss|mag|level|power|phase|angle|az|phi|theta)([kmg]?hz|db[im]?|deg|rad)\b"
)
_SOLVERS = re.compile(r"(?<![A-Za-z])(RealizedGain|Gain|Dir|rE)(Total|Theta|Phi|[RL]HCP|L3[XY])(?![A-Za-z])")
"""How HFSS joins a quantity and a polarisation."""
_SOLVER_WORDS = {"RealizedGain": "solvergain", "Gain": "solvergain", "Dir": "dir", "rE": "field"}
_POLARISATION = re.compile(
    r"(?i)(?<![a-z])(total|e?theta|e?phi|(?:co|cross|x)[ _-]?pol(?:ar)?|co|cross|[rl]hcp?|l3[xy]"
    r"|right(?=\s*\))|left(?=\s*\))|horiz|verti)(?![a-z])"
)
_TOKEN = re.compile(r"(?<![^\W_])\d+(?:\.\d+)?(?:°|deg\b)|(?<![^\W_])[A-Za-z]-[A-Za-z]{3,}|[^\W_]+|°")
"""A word. "E-plane" is one, and so is an angle with its unit attached, as in "Beam 45°"."""


@dataclass(frozen=True)
class Column:
    """`role` is one of `AXES` or `LABELS`, "value", "variable" or "ignored".

    A value's `part` is db, field, power, re, im, complex, deg or rad; or, where it states no unit, level, magnitude or
    phase; or nothing, where the heading is only a name.
    """

    index: int
    heading: str
    role: str
    part: str = ""
    unit: str = ""
    """Of an axis."""
    term: tuple[str, str] | None = None
    """The port that receives and the one that is driven, by number or by name."""
    loss: str = ""
    """"loss", "return loss" or "isolation": a positive number is a level below zero."""
    label: str = ""
    frequency_hz: float | None = None
    polarisation: str = ""
    quantity: Quantity = "level"
    is_computed: bool = False
    theta_deg: float | None = None
    phi_deg: float | None = None
    """These two are fixed by the heading."""
    why: str = ""
    """It is left out."""

    def left_out(self, why: str) -> Column:
        return replace(self, role="ignored", why=why)

    @property
    def slot(self) -> str:
        """Which of a complex number's parts it gives."""
        return "phase" if self.part in ("deg", "rad", "phase") else self.part if self.part in ("re", "im") else "level"

    @property
    def is_reflection(self) -> bool:
        return self.term[0] == self.term[1] if self.term else self.loss == "return loss"


def words_of(text: str) -> list[str]:
    spaced = _JOINED.sub(r"\1 \2", text.replace("º", "°").replace("_", " "))
    return [_MEANS.get(word, word) for word in _TOKEN.findall(spaced.lower())]


def part_of(words: list[str], has_term: bool = False) -> str:
    own = {*words}
    for part in ("rad", "deg", "db", "re", "im"):
        if part in own:
            return part
    if own & {"phase", "angle"}:
        return "phase"
    if own & {"solvergain", "dir", "grlz", "mw", "w"} or ("gain" in own and own & {"magnitude", "linear"}):
        return "power"
    if "linear" in own and "power" in own:
        return "power"
    if own & {"field", "linear", "v", "mv"}:
        return "field"
    return "magnitude" if "magnitude" in own else "level" if own & _LEVELS or has_term else ""


def unit_of(words: list[str]) -> str:
    return next((word for word in words if word in FREQUENCY_UNITS or word in ("deg", "rad")), "")


def _name(text: str) -> str:
    """What is left, as typed, without the words that say what the value is."""
    text = _JOINED.sub(r"\1 \2", text.replace("º", "°"))
    kept = _TOKEN.sub(lambda word: "" if _MEANS.get(word[0].lower(), word[0].lower()) in _SPENT else word[0], text)
    kept = re.sub(r"[\[(][\W_]*[\])]|\|", "", re.sub(r"[\[(][\W_]*[\])]", "", kept))
    return " ".join(kept.split()).strip(" _:,/@.()[]").removesuffix("-").strip()


def _quantity(heading: str, words: list[str], has_term: bool) -> Quantity:
    if has_term:
        return "S21"
    if {"dir", "directivity"} & {*words}:
        return "directivity"
    if "loss" in words:
        return "relative"
    return "gain" if {"solvergain", "grlz"} & {*words} or "dbi" in heading.lower() else "level"


def _loss(words: list[str]) -> str:
    if {"return", "rl", "returnloss", "reflection"} & {*words}:
        return "return loss"
    return "isolation" if {"isolation", "iso"} & {*words} else "loss" if "loss" in words else ""


def _role(words: list[str]) -> str:
    """Of a heading that names no term and no number."""
    is_level = part_of([word for word in words if word not in ("deg", "rad", "angle")]) != ""
    if is_level or not words:
        return "value"
    if {"elevation", "theta"} & {*words} and words[0] in {"elevation", "theta", "angle", "deg"}:
        return "elevation" if "elevation" in words else "theta"
    first = next((role for role, names in _ROLES.items() if words[0] in names), "")
    if first and not (first in LABELS and {"deg", "rad", "angle"} & {*words}):
        return first
    if {"angle", "azimuth", "position"} & {*words}:
        return "angle"
    return "frequency" if "frequency" in words or unit_of(words).endswith("hz") else "value"


def parse(index: int, heading: str) -> Column:
    column = Column(index, heading, "value")
    heading = unicodedata.normalize("NFKC", heading.replace("º", "°"))  # an Asian keyboard has wide letters
    # HFSS: "dB(GainTotal) [] - Freq='5.86GHz' Phi='0deg' w='3mm'"
    name, variation = heading.split(" - ", 1) if re.search(r" - .*='", heading) else (heading, "")
    terms = [(*(port for port in match.groups() if port),) for match in _TERM.finditer(name)]
    fixed = {axis.lower(): float(at) for axis, at in _FIXED.findall(heading)}
    rest = _FIXED.sub(" ", _FREQUENCY.sub(" ", _TERM.sub(" ", name)))
    is_computed = bool(_SOLVERS.search(rest) or re.match(r"(?i)(abs|phase)\(", rest))
    rest = _SOLVERS.sub(lambda own: f" {_SOLVER_WORDS[own[1]]} {own[2]} ", rest)
    words = words_of(rest)
    if len({*terms}) > 1 or (terms and _ARITHMETIC.search(name)):
        return column.left_out("an expression, which tells nothing of each term by itself")
    if _OTHER_QUANTITY.search(" ".join(words)) or _OTHER_PARAMETER.search(name):
        return column.left_out("another quantity")
    if _OTHER_UNIT.search(name):
        return replace(column, role="variable", label=_OTHER_UNIT.sub("", name).strip(), why="another quantity")
    frequency_hz = None
    if stated := _FREQUENCY.search(heading):
        frequency_hz = float(stated[1].replace(",", ".")) * FREQUENCY_UNITS[stated[2].lower()]
    elif re.fullmatch(r"\d+\.?\d*(e\+?\d+)?", heading.lower()) and float(heading) >= 1e6:
        frequency_hz, rest = float(heading), ""
    if not (terms or frequency_hz or fixed or re.search(r"\d", rest)) and (role := _role(words)) != "value":
        return replace(column, role=role, unit=unit_of(words))
    polarisation, loss = _POLARISATION.search(rest), _loss(words)
    variables = [own for own in re.findall(r"\w+='[^']*'", variation) if not re.match(r"(?i)(freq|phi|theta)=", own)]
    label = _name(re.sub(r"(?i)\b(return|rl|reflection|isolation|iso)(?![a-z])", "", _POLARISATION.sub(" ", rest)))
    return replace(
        column,
        part=part_of(words, bool(terms or loss)),
        term=(terms[0][0], terms[0][1]) if terms else None,
        loss=loss,
        label=" ".join([label, *variables]).strip(),
        frequency_hz=frequency_hz,
        polarisation=polarisation_of(polarisation[1]) if polarisation else "",
        quantity=_quantity(heading, words, bool(terms)),
        is_computed=is_computed,
        theta_deg=fixed.get("theta"),
        phi_deg=fixed.get("phi"),
    )
