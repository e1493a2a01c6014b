"""The person at the bench, who is the router wherever there is no switch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from butlerlab.measure.plan import TURNED_PROBE, Plan, Wiring, split_lead
from butlerlab.model.kinds import ANTENNA
from butlerlab.model.kit import STANDARDS

_TURN = "Turn the probe by 90°, clockwise as seen from behind it"


@dataclass(frozen=True)
class Prompt:
    """A request. The answer is one of `choices`; the first is the usual one, and `unattended` is what --yes says.

    `wiring` (where each lead must end), `zero_table` and `table_deg` (where to turn a table by hand) say the same as
    `text`, for a program. The last two are about the `axis`, "turntable" or "elevation".
    """

    text: str
    choices: tuple[str, ...] = ("ok",)
    unattended: str = "ok"
    wiring: Mapping[str, str] | None = None
    zero_table: bool = False
    table_deg: float | None = None
    axis: str = "turntable"
    details: str = ""
    """The whole wiring, where `text` says only what changes."""


Operator = Callable[[Prompt], str]


@dataclass(frozen=True)
class Progress:
    """`remaining_s` leaves out the time that the operator takes."""

    kind: str
    done: int
    total: int
    remaining_s: float | None


def describe_lead(plan: Plan, lead: str) -> str:
    side, number = split_lead(lead)
    if switch := plan.bench.switch:
        names = {"in": f"input switch {switch.inputs}", "out": f"output switch {switch.outputs}"}
        if side in names:
            return f"{names[side]} way {number}"
    return f"VNA port {number}"


def instructions(plan: Plan, wiring: Wiring, before: Wiring = ()) -> str:
    design, ends = plan.design, dict(wiring)
    if plan.kind == "cal" and wiring[0][1] in STANDARDS:
        return " ".join(f"Put the {name} on the cable of {describe_lead(plan, lead)}." for lead, name in wiring)
    if plan.traits.is_of_bench:
        first, second = (describe_lead(plan, lead) for lead in wiring[0])
        return f"Join the cable of {first} to the cable of {second} with the thru adapter."
    places = {"probe": "the probe antenna", "reference": "the reference antenna, aimed at the probe"}
    if plan.bench.chamber.dual_probe:
        places |= {"probe": "the probe's vertical port", TURNED_PROBE: "the probe's horizontal port"}
    elif plan.polarisations:
        upright = "polarised as the array is" if {"co", "cross"} & {*plan.polarisations} else "polarised vertically"
        places |= {"probe": f"the probe, {upright}", TURNED_PROBE: f"the probe, first {upright}. {_TURN}"}
    if plan.kind == "elements":
        places |= {name: f"antenna {name} of the array" for name in design.antennas}
    places |= {ANTENNA: "the antenna on the table"}
    lines = []
    for lead, end in (pair for pair in wiring if pair not in before):
        if end == TURNED_PROBE and dict(before).get(lead) == "probe":
            lines.append(f"{_TURN}.")
        else:
            was = dict(before).get(lead)
            start = f"Move {describe_lead(plan, lead)} from {was}" if was else f"Connect {describe_lead(plan, lead)}"
            lines.append(f"{start} to {places.get(end, end)}.")
    if plan.kind == "pattern" and not before:
        lines.append("The unit's antenna ports feed the array.")
    candidates = {"paths": design.ports + design.antennas}.get(plan.kind, plan.labels)
    loads, had = ([label for label in candidates if label not in own.values()] for own in (ends, dict(before)))
    freed, bare = [own for own in had if own not in loads], [own for own in loads if own not in had]
    if not before:
        lines += [f"Put 50 ohm loads on {', '.join(loads)}."] if loads else []
    elif len(freed) == len(bare):
        lines += [f"Move the load from {start} to {end}." for start, end in zip(freed, bare, strict=True)]
    else:
        changes = {"Take the loads off": freed, "Put 50 ohm loads on": bare}
        lines += [f"{verb} {', '.join(labels)}." for verb, labels in changes.items() if labels]
    return " ".join(lines)


def wiring_prompt(
    plan: Plan, wiring: Wiring, before: Wiring, choices: tuple[str, ...] = ("ok",), purpose: str = ""
) -> Prompt:
    return Prompt(
        purpose + instructions(plan, wiring, before), choices, wiring=dict(wiring), details=instructions(plan, wiring)
    )
