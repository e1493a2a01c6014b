"""Limits, verdicts and findings in plain words, for the terminal and the report alike."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from butlerlab.analysis.result import Analysis
from butlerlab.model.data import About, Finding
from butlerlab.model.units import format_frequency


class Figure(NamedTuple):
    name: str
    unit: str


FIGURES = {
    "max_phase_error_deg": Figure("Phase error", "°"),
    "max_fitted_error_deg": Figure("Phase error about each beam's mean", "°"),
    "max_step_error_deg": Figure("Error of the phase steps", "°"),
    "max_imbalance_db": Figure("Amplitude imbalance", " dB"),
    "max_excess_loss_db": Figure("Excess loss", " dB"),
    "min_return_loss_db": Figure("Return loss", " dB"),
    "min_isolation_db": Figure("Isolation", " dB"),
    "max_pointing_error_deg": Figure("Pointing error", "°"),
    "max_sidelobe_db": Figure("Side lobes", " dB"),
}
STATUS = {"pass": "met", "fail": "NOT MET", "unmeasured": "not measured", "doubted": "in doubt"}
_TECHNICAL = re.compile(r"`|(?<![\w-])--[a-z]|\b[a-z]+[._][a-z]+_[a-z_]+\b|\b(vna|turntable|elevation|guards)\.[a-z]")
"""A command, a flag or a setting."""
_FOLDERS = re.compile(r"(?<![\w)°])(?:[A-Za-z]:|[\w.~-]*)(?:[\\/][^\\/\n:,;]*?)*[\\/](?=[^\\/\s]+\.[A-Za-z]\w{1,3}\b)")


def requirement(limit: str, bound: float) -> str:
    return f"{'at most' if limit.startswith('max') else 'at least'} {bound:g}{FIGURES[limit].unit}"


def names(limits: Sequence[str]) -> str:
    return "; ".join(FIGURES[limit].name.lower() for limit in limits)


def verdict(result: Analysis) -> str:
    if result.verdict is None:
        return "No limits were given, so there is no verdict."
    text = f"Verdict: {result.verdict.upper()}{', marginal (within the uncertainty)' if result.marginal else ''}."
    if result.verdict == "pass":
        text += " The unit meets its limits."
    for status, words in (("fail", "Not met"), ("unmeasured", "Not measured"), ("doubted", "In doubt")):
        if own := result.limits["limit"][result.limits["status"] == status].tolist():
            text += f" {words}: {names(own)}."
    if result.usable_band_hz:
        text += " The limits hold from {} to {}.".format(*map(format_frequency, result.usable_band_hz))
    return text


def grouped(result: Analysis) -> dict[str, list[Finding]]:
    """The faults and warnings, by their heading. A fault of a unit that meets its limits is no reason against it."""
    of_unit = {"pass": "Could be better", "fail": "What is off, and what to do"}.get(result.verdict or "", "What to do")
    groups: dict[str, list[Finding]] = {of_unit: [], "To bear in mind": []}
    for finding in (finding for finding in result.findings if finding.severity != "info"):
        is_of_unit = finding.severity == "fault" and not finding.doubts and finding.code != "data-in-doubt"
        groups[of_unit if is_of_unit else "To bear in mind"].append(finding)
    return {heading: findings for heading, findings in groups.items() if findings}


def for_customer(message: str) -> str:
    """Without its folders, its keys, and the clauses that are about using this program.

    It works on the text, since old runs hold their warnings as text, and a `Finding.message` has its remedy in it.
    """
    for key, figure in FIGURES.items():
        message = message.replace(key, figure.name.lower())
    message = re.sub(r" \([^()]*\)", lambda aside: "" if _TECHNICAL.search(aside[0]) else aside[0], message)
    sentences = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z`-])", _FOLDERS.sub("", message)):
        clauses = re.split(r"(?=[;:] |, (?:or|so|and|with|like) )", sentence)
        kept = next((place for place, own in enumerate(clauses) if _TECHNICAL.search(own)), len(clauses))
        if kept == len(clauses) or "".join(clauses[:kept]).count(" ") > 2:
            sentences.append(re.sub(r"(?<![.?])$", ".", "".join(clauses[:kept])))
    return " ".join(sentences)


def dates(about: About) -> str:
    days = sorted({started[:10] for started in about.started})
    if len(days) == 1:
        return f"{days[0]}, {min(about.started)[11:16]} UTC"
    return f"{days[0]} to {days[-1]}" if days else ""
