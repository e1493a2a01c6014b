"""The person at the bench, who is the router wherever there is no switch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from butlerlab.measure.plan import TURNED_PROBE, Plan, Wiring, split_lead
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
    if plan.kind in ("thru", "cal"):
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
    lines = []
    for lead, end in (pair for pair in wiring if pair not in before):
        if end == TURNED_PROBE and dict(before).get(lead) == "probe":
            lines.append(f"{_TURN}.")
        else:
            verb = "Move" if lead in dict(before) else "Connect"
            lines.append(f"{verb} {describe_lead(plan, lead)} to {places.get(end, end)}.")
    if plan.kind == "pattern" and not before:
        lines.append("The unit's antenna ports feed the array.")
    candidates = {"paths": design.ports + design.antennas}.get(plan.kind, plan.labels)
    if loads := [label for label in candidates if label not in ends.values()]:
        lines.append(f"Put 50 ohm loads on {', '.join(loads)}.")
    return " ".join(lines)
