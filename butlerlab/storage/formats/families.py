"""Sweeps that a file holds over further variables, as CITIfile and MDIF do: one network, or a scan over angles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from butlerlab.model.data import MAX_PORTS, Finding, Sweep
from butlerlab.model.errors import InputError
from butlerlab.model.units import UNKNOWN, Complexes, Floats
from butlerlab.storage.content import Content
from butlerlab.storage.formats.lines import Text
from butlerlab.storage.formats.touchstone import order_frequencies, without_placeholders
from butlerlab.storage.names import polarisation_of
from butlerlab.storage.samples import Samples
from butlerlab.storage.tables.headings import parse


@dataclass(frozen=True)
class Member:
    variables: Mapping[str, str]
    frequency_hz: Floats
    terms: Mapping[tuple[int, int], Complexes]
    """By receiving and driven port, counted from 1."""
    z0: float = 50.0


def _sweep(text: Text, member: Member) -> Sweep:
    ports = max(max(term) for term in member.terms)
    if ports > MAX_PORTS or min(min(term) for term in member.terms) < 1:
        raise InputError(f"{text.name}: its ports must be from 1 to {MAX_PORTS}.")
    s = np.full((len(member.frequency_hz), ports, ports), UNKNOWN)
    for (to, origin), values in member.terms.items():
        s[:, to - 1, origin - 1] = values
    order = order_frequencies(text.name, member.frequency_hz, text.notes)
    frequency_hz, z0 = np.round(member.frequency_hz[order], 4), np.full(ports, member.z0)
    return Sweep.of(frequency_hz, without_placeholders(s[order]), z0=z0, notes=tuple(text.notes))


def content_of(text: Text, members: Sequence[Member]) -> Content:
    if not members or not all(member.terms for member in members):
        raise InputError(f"{text.name} holds no S-parameters. Export those.")
    if len(members) == 1:
        return Content.of_sweep(_sweep(text, members[0]))
    roles = {parse(0, name).role: name for name in members[0].variables}
    if not roles.keys() & {"angle", "theta", "elevation"} or any(
        m.variables.keys() != members[0].variables.keys() for m in members
    ):
        over = ", ".join(members[0].variables) or "nothing that it names"
        raise InputError(f"{text.name} holds {len(members)} sweeps, over {over}. Export each unit by itself.")
    # PyChamber keeps each sweep both raw and calibrated.
    members = [own for own in members if own.variables.get("calibrated") == "True"] or members
    return Content(patterns=text.gathered(_scan(text, members, roles)), notes=text.notes)


def _scan(text: Text, members: Sequence[Member], roles: Mapping[str, str]) -> list[tuple[str, Samples]]:
    def angles(role: str) -> Floats:
        try:
            return np.array([float(own.variables[roles[role]]) if role in roles else 0.0 for own in members])
        except ValueError:
            raise InputError(f"{text.name}: its variable {roles[role]} is no angle in degrees.") from None

    phi_deg, theta_deg = angles("angle"), angles("theta") if "theta" in roles else 90 - angles("elevation")
    if not theta_deg.any():
        text.notes.append(
            Finding("theta-cut", f"{text.name} has theta = 0 throughout, so phi is taken as azimuth.", "info")
        )
        theta_deg = theta_deg + 90
    others = [
        name
        for name in members[0].variables
        if parse(0, name).role not in ("angle", "theta", "elevation", "polarisation")
        if len({own.variables[name] for own in members}) > 1
    ]
    parts = []
    for member, theta, phi in zip(members, theta_deg, phi_deg, strict=True):
        word, count = member.variables.get(roles.get("polarisation", ""), ""), len(member.frequency_hz)
        title = [f"{name} {member.variables[name]}" for name in others] + ([] if polarisation_of(word) else [word])
        fields = {polarisation_of(word): member.terms.get((2, 1), next(iter(member.terms.values())))}
        place = np.full(count, theta), np.full(count, phi), np.round(member.frequency_hz, 4)
        parts.append((" ".join(title).strip(), Samples(*place, fields, True, "S21")))
    return parts
