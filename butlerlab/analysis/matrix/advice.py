"""Put a diagnosis into words: what is off, what else it could be, and what to do about it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from butlerlab.analysis.matrix.assemble import some
from butlerlab.analysis.matrix.diagnosis import Diagnosis
from butlerlab.analysis.matrix.faults import FixedPhase, Length
from butlerlab.analysis.matrix.fit import Suspect
from butlerlab.analysis.matrix.label_advice import describe_exchange, moved_labels
from butlerlab.analysis.matrix.paths import PathFigures
from butlerlab.analysis.matrix.search import Case
from butlerlab.model.circuit import Laminate
from butlerlab.model.data import Finding
from butlerlab.model.units import Flags, format_frequency, mean_known, rms

_LOSSY_DB, _POOR_MATCH_DB = 1.5, 10.0
_FR4_SPREAD = 1.4
"""FR-4 varies, and so does the length of a board's leads."""
_MOST_TOLD = 4


def _unique(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _as_labelled(case: Case) -> list[Suspect]:
    """Its suspects, with ports and antennas called as the data calls them."""
    return [
        replace(suspect, site=replace(suspect.site, parts=tuple(map(case.called, suspect.site.parts))))
        for suspect in case.explanation.suspects
    ]


def _alternatives(diagnosis: Diagnosis) -> list[list[Suspect]]:
    """For each fault of the best case: itself, then what stands in its place in the ties."""
    best = diagnosis.best.explanation.suspects
    slots: list[list[Suspect]] = [[] for _ in best]

    def likeness(suspects: Sequence[Suspect]) -> float:
        pairs = zip(suspects, best, strict=True)
        return sum(2 * (a.index == b.index) + (a.fault.nature == b.fault.nature) for a, b in pairs)

    for case in diagnosis.cases:
        suspects = _as_labelled(case)
        if len(suspects) == len(best) and (case.labelling != diagnosis.expected) == diagnosis.is_relabelled:
            for slot, suspect in zip(slots, max(suspects, suspects[::-1], key=likeness), strict=True):
                if not slot or case.explanation.proves(suspect):
                    slot.append(suspect)
    return slots


def _same_beams(first: Flags, second: Flags) -> bool:
    """Whether a phase on either set of paths does the same to the beams, but for its sign."""
    differ = first ^ second
    return bool((differ.all(axis=1) | ~differ.any(axis=1)).all())


def _code(slot: Sequence[Suspect]) -> str:
    site, fault = slot[0].site, slot[0].fault
    is_outer = site.kind in ("port", "antenna", "cable")
    if fault.trimmable and {Length.nature, FixedPhase.nature} <= {suspect.fault.nature for suspect in slot}:
        return "cable-phase" if is_outer else "line-phase"
    return fault.code if is_outer else fault.inner_code


def _fault(diagnosis: Diagnosis, slot: Sequence[Suspect]) -> Finding:
    first, scale = slot[0], diagnosis.best.fit.scale
    by_site: dict[tuple[str, ...], Suspect] = {}
    for suspect in slot:
        by_site.setdefault(suspect.site.parts, suspect)
    told = [suspect.fault.describe(suspect.site, suspect.size, scale) for suspect in by_site.values()]
    text = "; or, equally well, ".join(told[:_MOST_TOLD])
    if rest := [parts[0] for parts in by_site][_MOST_TOLD:]:
        text += f"; or it lies in {some(rest)}"
    sentences = [f"The beams move because {text}." if first.fault.trimmable else f"{text[0].upper()}{text[1:]}."]
    if beside := _unique(part for parts in by_site for part in parts[1:]):
        sentences.append(f"The same paths pass {some(beside)}, so it may lie there.")
    natures = _unique(suspect.fault.nature for suspect in slot)
    if len(natures) > 1:
        sentences.append(f"The data cannot tell {natures[0]} from {' or '.join(natures[1:])}.")
    elif natures == (Length.nature,):
        sentences.append("The error grows with frequency, so it is a length.")
    if first.other_turn and isinstance(first.fault, Length) and len(natures) == 1:
        sentences.append("It may be whole wavelengths more.")
    if len(diagnosis.best.explanation.suspects) > min(map(diagnosis.count_faults, diagnosis.cases)):
        sentences.append("It is only just beyond what the tolerances allow.")
    if all(_same_beams(first.site.paths, other.site.paths) for other in slot) or not first.fault.trimmable:
        sentences.append(first.fault.remedy(first.site, first.size, scale))
    else:
        sentences.append("Look at each of these before you cut anything.")
    parts = [part for site_parts in by_site for part in site_parts]
    if not diagnosis.is_relabelled:
        for labelling in dict.fromkeys(c.labelling for c in diagnosis.cases if c.labelling != diagnosis.expected):
            sentences.append(f"It would also fit after {describe_exchange(diagnosis, labelling)}.")
            parts += moved_labels(diagnosis, labelling)
    return Finding(_code(slot), " ".join(sentences), "fault", _unique(parts))


def _worst_path(case: Case, known: Flags, values: np.ndarray) -> tuple[str, float]:
    design, worst = case.model.design, int(np.abs(values).argmax())
    port, antenna = np.argwhere(known)[worst]
    return f"{case.called(design.ports[port])}-{case.called(design.antennas[antenna])}", float(values[worst])


def _nothing_fits(diagnosis: Diagnosis, unproven: Sequence[Suspect]) -> Iterable[Finding]:
    case = diagnosis.best
    explanation, reading = case.explanation, case.fit.reading

    def tail(is_phase: bool) -> tuple[str, tuple[str, ...]]:
        parts = _unique(part for s in unproven if s.moves_phase == is_phase for part in s.site.parts)
        return (f" The largest share is on the paths through {some(parts)}." if parts else ""), parts

    if explanation.unequal_leads:
        antennas = tuple(map(case.called, case.model.design.antennas))
        message = (
            f"Each antenna has a phase of its own; apart from that the unit fits ({explanation.rms_deg:.1f}° RMS). "
            "Either the leads to the VNA were not calibrated out, or the unit's own leads are not of one length."
        )
        yield Finding("unequal-leads", message, "fault", antennas)
    if explanation.is_loose:
        share, parts = tail(True)
        path, error_deg = _worst_path(case, ~np.isnan(reading.phase_deg), explanation.phases.values)
        message = (
            f"The phase errors are beyond the design's tolerance, and no one or two faults explain them: "
            f"{explanation.rms_deg:.1f}° RMS remain, and {error_deg:+.1f}° on {path}.{share}"
        )
        yield Finding("phase-scatter", message, "fault", parts)
    if explanation.has_loose_gains:
        share, parts = tail(False)
        left_db = explanation.gains.values - explanation.gains.values.mean()
        path, error_db = _worst_path(case, ~np.isnan(reading.gain_db), left_db)
        message = (
            f"The gains are more uneven than the parts' tolerances allow, and no one or two faults explain them: "
            f"{rms(left_db):.2f} dB RMS remain, and {error_db:+.1f} dB on {path}.{share}"
        )
        yield Finding("gain-scatter", message, "warning", parts)


def check_parts(diagnosis: Diagnosis) -> list[Finding]:
    """A fault is named only if it leaves the errors of its own kind within the tolerances."""
    explanation, findings, unproven = diagnosis.best.explanation, [], []
    for slot in _alternatives(diagnosis):
        if explanation.proves(slot[0]):
            findings.append(_fault(diagnosis, slot))
        else:
            unproven.append(slot[0])
    return [*findings, *_nothing_fits(diagnosis, unproven)]


def check_dead(case: Case) -> list[Finding]:
    """One finding for each part whose paths are all dead, the largest first; and one for the paths that are left."""
    design, reading = case.model.design, case.fit.reading
    known = reading.dead | ~np.isnan(reading.gain_db)
    suspects = [(site, site.paths & known) for site in case.model.allowed.sites]
    suspects = [(site, paths) for site, paths in suspects if paths.sum() > 1 and reading.dead[paths].all()]
    findings, left = [], reading.dead
    while left.any():
        dead = max((paths for _, paths in suspects), key=lambda paths: np.sum(paths & left), default=left)
        if not (dead & left).any():
            dead = left
        shared = _unique(case.called(p) for site, paths in suspects if np.array_equal(paths, dead) for p in site.parts)
        ends = [(case.called(design.ports[p]), case.called(design.antennas[a])) for p, a in np.argwhere(dead)]
        cause = f"They share {' and '.join(shared)}: look for a break there." if shared else "Check its connections."
        message = f"Dead: {some(['-'.join(pair) for pair in ends])}, {reading.dead_db:.0f} dB or more below the rest."
        parts = shared or _unique(end for pair in ends for end in pair)
        findings.append(Finding("dead-path", f"{message} {cause}", "fault", parts))
        left = left & ~dead
    return findings


def check_match(case: Case, at_centre: PathFigures) -> list[Finding]:
    """For reflections that the fit did not explain, or could not use because their phase is unknown."""
    if any(suspect.change.reflection for suspect in case.explanation.suspects):
        return []
    labels, match_db = at_centre.return_loss_db(certain=True)
    poor = {label: value for label, value in zip(labels, match_db[0], strict=True) if value < _POOR_MATCH_DB}
    if not poor:
        return []
    listed = some([f"{label} ({value:.1f} dB)" for label, value in poor.items()])
    return [Finding("bad-connector", f"Poor return loss at {listed}. Inspect the connector.", "fault", tuple(poor))]


def check_loss(case: Case) -> list[Finding]:
    """The loss that all paths share. Unless a design states its laminate, it may well be FR-4."""
    model, explanation, design = case.model, case.explanation, case.model.design
    if not case.fit.reading.has_gains:
        return []
    loss_db = -float(explanation.gains.values.mean())
    if explanation.has_loose_gains:
        loss_db = float(mean_known(design.ideal_db - case.fit.reading.gain_db))
    most_db = design.expected_loss_db + _LOSSY_DB
    lost = f"The paths lose {loss_db:.2f} dB more than an ideal split"
    if model.board == Laminate():
        most_db = max(most_db, _FR4_SPREAD * model.fr4_loss_db)
        if design.expected_loss_db + _LOSSY_DB / 2 < loss_db <= most_db:
            message = (
                f"{lost}. That is usual on FR-4 (about {model.fr4_loss_db:.1f} dB), "
                f"and high on a microwave laminate ({design.expected_loss_db:g} dB)."
            )
            return [Finding("board-loss", message, "info")]
    if loss_db <= most_db:
        return []
    causes = "the laminate, its plating and its solder mask" if model.board else "bad joints"
    message = (
        f"{lost}, where the design accounts for {design.expected_loss_db:g} dB. "
        f"Look for pads or cables outside the calibration, then at {causes}."
    )
    return [Finding("excess-loss", message, "fault")]


def check_ports(case: Case) -> list[Finding]:
    design, reading = case.model.design, case.fit.reading
    offsets_deg = case.fit.port_offsets_deg(case.explanation)
    at_reference = reading.paths[np.arange(len(design.ports)), design.references]
    if np.sum(~np.isnan(offsets_deg)) < 3 or not np.any(np.nan_to_num(np.angle(at_reference))):
        return []  # too few ports to tell which is odd, or each port's phases are given relative to itself
    odd = {
        case.called(port): offset_deg
        for port, offset_deg in zip(design.ports, offsets_deg, strict=True)
        if abs(offset_deg) > design.phase_tolerance_deg
    }
    if not odd:
        return []
    listed = some([f"{port} ({offset_deg:+.0f}°)" for port, offset_deg in odd.items()])
    message = f"A phase common to all paths of {listed} is harmless: it moves no beam."
    if len(odd) > 1 and design.known_circuit():
        message += " Equal errors behind both outputs of one hybrid look the same."
    return [Finding("port-offset", message, "info", tuple(odd))]


def centre_shift(diagnosis: Diagnosis, meant_hz: float, is_fault: bool) -> Finding:
    """`is_fault` says that the user, or the design, has said where the centre should be."""
    case = diagnosis.best
    ratio, found, meant = case.centre_hz / meant_hz, format_frequency(case.centre_hz, 4), format_frequency(meant_hz)
    beyond = " or beyond, where the data ends" if diagnosis.is_at_edge else ""
    message = (
        f"The unit is centred at {found}{beyond}: {abs(ratio - 1):.1%} {'above' if ratio > 1 else 'below'} {meant}."
    )
    if case.model.board:
        high = "low" if ratio > 1 else "high"
        percent = 100 * abs(ratio**-2 - 1) / case.model.filling
        cure = (
            f"the permittivity is about {percent:.0f} % too {high}, or the artwork is the wrong size. "
            f"Scale every length by {ratio:.3f} for the next etch. No trim cures it."
        )
    else:
        cure = "its couplers are for another band. No trim cures it."
    if is_fault:
        return Finding("centre-shift", f"{message} So {cure}", "fault")
    return Finding("centre-shift", f"{message} Only if it was made for {meant} (say so with --centre), {cure}", "info")
