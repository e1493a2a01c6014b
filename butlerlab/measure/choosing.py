"""Which ports, antennas or paths the user has named."""

from __future__ import annotations

import re
from collections.abc import Sequence

from butlerlab.model.design import Design
from butlerlab.model.errors import InputError

Names = str | Sequence[str] | None


def parse_names(given: Names, design: Design, option: str, among: Sequence[str] | None = None) -> tuple[str, ...]:
    """In the design's spelling: "P1", or a path like "P2_Ant3". With `among`, only those labels."""
    found = []
    for name in filter(str.strip, given.split(",") if isinstance(given, str) else given or ()):
        labels = [design.find(name)] if design.find(name) else [design.find(own) for own in re.split(r"[_:>-]", name)]
        known = [label for label in labels if label in (design.labels if among is None else among)]
        if len(known) < len(labels) or len(labels) > (2 if among is None else 1):
            paths = f", or paths like {design.ports[0]}_{design.antennas[-1]}" if among is None else ""
            raise InputError(f"{option} cannot use {name.strip()!r}. Name {', '.join(among or design.labels)}{paths}.")
        found.append("_".join(filter(None, known)))
    return tuple(dict.fromkeys(found))


def is_chosen(ends: Sequence[str], names: Sequence[str], design: Design) -> bool:
    """Whether a sweep between these ends is asked for. Ports and antennas together mean the paths between them."""
    sides = [{*side} & {*names} for side in (design.ports, design.antennas)]
    by_label = any(sides) and all(side & {*ends} for side in sides if side)
    return not names or by_label or any({*name.split("_")} <= {*ends} for name in names if name not in design.labels)
