"""Put a diagnosis of the labels into words. A map is only ever printed, never applied."""

from __future__ import annotations

from dataclasses import replace

from butlerlab.analysis.matrix.diagnosis import Diagnosis
from butlerlab.analysis.matrix.labels import Labelling
from butlerlab.model.data import Finding

_MOST_MAPS = 4
_MOST_EXCHANGES = 3
"""More are told as an order."""


def moved_labels(diagnosis: Diagnosis, labelling: Labelling) -> list[str]:
    design = diagnosis.best.model.design
    now, meant = diagnosis.expected.called(design), labelling.called(design)
    return sorted((meant[role] for role in meant if meant[role] != now[role]), key=design.labels.index)


def describe_exchange(diagnosis: Diagnosis, labelling: Labelling) -> str:
    """What to do to the labels as they are in the data, and the options that do it."""
    design = diagnosis.best.model.design
    called, plain = labelling.called(design), Labelling.of(design, {})
    role = {label: role for role, label in called.items()}
    exchanges = labelling.exchanges(plain)
    steps, options = [], []
    if {*labelling.ports} != {*plain.ports}:
        inputs, outputs = (", ".join(called[name] for name in side) for side in (design.ports, design.antennas))
        steps.append(f"taking {inputs} as the inputs and {outputs} as the outputs")
    elif len(exchanges) > _MOST_EXCHANGES:
        orders = [
            f"the {word} as {', '.join(role[label] for label in side)}"
            for word, side in (("ports", design.ports), ("antennas", design.antennas))
            if any(role[label] != label for label in side)
        ]
        steps.append(f"taking {', and '.join(orders)}")
    elif exchanges:
        steps.append("exchanging " + " then ".join(f"{design.labels[a]}↔{design.labels[b]}" for a, b in exchanges))
    if exchanges:
        options.append("--map " + ",".join(f"{a}={role[a]}" for a in design.labels if role[a] != a))
    if labelling.conjugate:
        steps.append("reversing the sign of every phase")
        options.append("--conjugate")
    return f"{' and '.join(steps)} ({' '.join(options)})" if steps else "leaving out the --map"


def check_labels(diagnosis: Diagnosis) -> Finding:
    """For a diagnosis whose best labelling is not the expected one."""
    best, design = diagnosis.best, diagnosis.best.model.design
    plain = Labelling.of(design, {})
    if best.labelling == plain:
        message = "The data fits the design as it is labelled. Leave out the --map."
        return Finding("ports-swapped", message, "fault", tuple(moved_labels(diagnosis, plain)))
    faults = len(best.explanation.suspects)
    tied = [c.labelling for c in diagnosis.cases if len(c.explanation.suspects) <= faults]
    options = {*tied, *diagnosis.twins} - {diagnosis.expected}

    def rank(option: Labelling) -> tuple[object, ...]:
        """The best and its twins first. Among equals, those that keep the signs, and then the antennas."""
        is_best = option == best.labelling or option in diagnosis.twins
        return not is_best, option.conjugate, option.antennas != plain.antennas, option

    ranked = sorted(options, key=rank)
    ways = ", or equally well ".join(describe_exchange(diagnosis, option) for option in ranked[:_MOST_MAPS])
    parts = [label for option in ranked for label in moved_labels(diagnosis, option)]
    unfit = f"The labels do not fit design {design.name}"
    if {*best.labelling.ports} != {*diagnosis.expected.ports}:
        unfit = f"The unit is numbered another way than design {design.name}"
    elif best.labelling.conjugate:
        unfit = f"The phases do not fit design {design.name}; they seem to count a delay as positive"
    elif diagnosis.as_labelled_deg > 0:
        unfit += f" ({diagnosis.as_labelled_deg:.0f}° RMS)"
    fit = f" ({best.explanation.rms_deg:.1f}° RMS)" if diagnosis.shows_design else ""
    message = f"{unfit}. The data fits{fit} after {ways}."
    if rivals := [c for c in diagnosis.cases if c.labelling == diagnosis.expected and len(c.explanation.suspects) == 1]:
        suspects = [(case, case.explanation.suspects[0]) for case in rivals]
        case, suspect = suspects[0]
        site = replace(suspect.site, parts=tuple(map(case.called, suspect.site.parts)))
        message += f" It also fits as it is labelled if {suspect.fault.describe(site, suspect.size, case.fit.scale)}."
        parts += [case.called(part) for case, suspect in suspects for part in suspect.site.parts]
    message += " The data cannot tell which: check the cabling." if len(ranked) > 1 or rivals else ""
    message += " Check the cabling." if len(ranked) == 1 and not rivals and parts else ""
    only_sign = replace(best.labelling, conjugate=False) == diagnosis.expected
    if only_sign:
        return Finding("sign-convention", f"{message} Nothing was changed.", "fault", tuple(dict.fromkeys(parts)))
    return Finding("ports-swapped", f"{message} Nothing was remapped.", "fault", tuple(dict.fromkeys(parts)))
