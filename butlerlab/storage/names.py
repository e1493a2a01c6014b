"""What people mean by the names of their files: a path, a beam, an angle."""

from __future__ import annotations

import re
from collections.abc import Sequence

from butlerlab.model.design import Design

_INPUT_WORDS = {"in", "input", "i", "b", "beam"}
_OUTPUT_WORDS = {"out", "output", "o", "a", "ant", "antenna", "el", "element"}
_PORT_WORDS = {"p", "port"}
_NOISE = re.compile(
    r"\d+(?:[.,p]\d+)?[ _-]?[kmg]hz|(?<![a-z\d])\d+dbm?|\d+x\d+|20\d\d[-_]?\d\d[-_]?\d\d", re.IGNORECASE
)
_ANGLE = r"(-|m|n|neg|minus)?\+?(\d+(?:[.,p]\d+)?)"
_MARKED_ANGLE = re.compile(
    rf"(?<![a-z])(?:azimuth|az|angle|ang|phi|theta|deg)[ _=]?{_ANGLE}|{_ANGLE}[ _]?(?:deg|°)(?! ?c\b|c_)"
)
_POLARISATIONS = {
    "total": "total",
    "theta": "e?theta|θ|v|vert(i|ical)?",
    "phi": "e?phi|φ|h|horiz(ontal)?",
    "co": "co(pol(ar)?)?",
    "cross": "(cross|cx)(pol(ar)?)?|xpol",
    "x": "(l3)?x",
    "y": "(l3)?y",
    "rhc": "rhcp?|right",
    "lhc": "lhcp?|left",
}


def _nth(labels: Sequence[str], number: int) -> str | None:
    return labels[number - 1] if 1 <= number <= len(labels) else None


def resolve_label(text: str, design: Design, side: Sequence[str] | None = None) -> str | None:
    """'P1', 'port 1', 'in1', 'Antenna 2'; with `side`, also a bare number counted along it or through the file."""
    if label := design.find(text) if not text.strip().lstrip("-")[:1].isdigit() or text.isalnum() else None:
        return label
    match = re.fullmatch(r"([a-z]*)[ _.#-]*(\d{1,3})(?:\.0)?", text.strip().lower())
    if not match:
        return None
    word, number = match[1], int(match[2])
    if word in _INPUT_WORDS | _OUTPUT_WORDS:
        return _nth(design.ports if word in _INPUT_WORDS else design.antennas, number)
    if word in _PORT_WORDS or (not word and side):
        by_file = _nth(design.labels, number)
        return by_file if side is None or by_file in side else _nth(side, number)
    return None


def labels_in(name: str, design: Design) -> list[str]:
    """The ports and antennas that a name spells out, in its order."""
    text = _NOISE.sub("_", name)
    if len(own := [label for piece in re.split(r"[\W_]+", text) if (label := design.find(piece))]) > 1:
        return own
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\d)to(?=[a-zA-Z])", "_", text)
    spelt = [resolve_label(token, design) for token in re.findall(r"[A-Za-z]+[ _-]?\d+", text)]
    return [label for label in spelt if label] or own


def path_in(stem: str, design: Design, *, as_term: bool = False) -> tuple[str, str] | None:
    """What was on the file's ports 1 and 2. Numbers count through the design's ports, as in its Touchstone file.

    With `as_term`, two bare numbers are read as those of an S-parameter.
    """
    if len(labels := labels_in(stem, design)) >= 2:
        return labels[-2], labels[-1]
    text = _NOISE.sub("_", stem.lower())
    pairs = re.findall(
        r"(?<![a-z\d.])(s|p|ports?|path)?[ _]?(?:(\d{1,2})(?:[-_,]|to)(\d{1,2})|(\d)(\d))(?![\d.])", text
    )
    pairs = [pair for pair in pairs if pair[0]] or pairs
    if len(pairs) != 1:
        return None
    word, *numbers = pairs[0]
    first, second = (_nth(design.labels, int(number)) for number in numbers if number)
    if first is None or second is None:
        return None
    if word == "s" or (as_term and not word):
        return second, first
    in_order = bool(word) or sorted((first, second), key=(design.ports + design.antennas).index)[0] == first
    return (first, second) if in_order else (second, first)


def _angle(sign: str | None, digits: str) -> float:
    return float(re.sub("[,p]", ".", digits)) * (-1 if sign else 1)


def has_angle(name: str) -> bool:
    return _MARKED_ANGLE.search(name.lower()) is not None


def angles_in(names: Sequence[str]) -> list[tuple[float, str]] | None:
    """For each name its angle and what else it says. The angle is the number that varies most, if marked as none."""
    marked = all(map(has_angle, names))
    pattern = _MARKED_ANGLE if marked else re.compile(r"(-|(?<![a-z])(?:m|neg|minus))?\+?(\d+(?:[.,]\d+)?)")
    found = [list(pattern.finditer(name.lower() if marked else _NOISE.sub(_blank, name.lower()))) for name in names]
    if len({len(matches) for matches in found}) != 1 or not found[0]:
        return None
    place = max(range(len(found[0])), key=lambda index: len({matches[index][0] for matches in found}))
    chosen = [matches[place] for matches in found]
    pairs = [match.groups()[:2] if match[2] else match.groups()[2:] for match in chosen]
    hyphenated = all(sign == "-" for sign, _ in pairs)  # scan-0, scan-10, ...: the hyphen only separates
    angles = [_angle(None if hyphenated else sign, digits) for sign, digits in pairs]
    counting = sorted(set(angles)) == list(range(1, len(set(angles)) + 1)) and len(set(angles)) < 180
    if (
        max(map(abs, angles)) > 720
        or len(set(angles)) < 3
        or (not marked and (counting or len(set(angles)) < 4 or max(angles) - min(angles) < 45))
    ):
        return None
    rests = [name[: match.start()] + name[match.end() :] for name, match in zip(names, chosen, strict=True)]
    return [(angle, re.sub(r"[\W_]+", " ", rest).strip()) for angle, rest in zip(angles, rests, strict=True)]


def _blank(match: re.Match[str]) -> str:
    return "_" * len(match[0])


def polarisation_of(word: str) -> str:
    """What a heading, a cell or a part of a name calls it; or nothing."""
    bare = re.sub(r"[\W_]+", "", word.lower())
    return next((name for name, spelling in _POLARISATIONS.items() if re.fullmatch(spelling, bare)), "")


def says_cross_polar(name: str) -> bool:
    return bool(re.search(r"(?i)(?<![a-z])(cross|x)[ _-]?pol|(?<![a-z])cross(?![a-z])", name))
