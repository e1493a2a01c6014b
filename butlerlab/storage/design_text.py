"""A design as a file for people to edit: one line for each part, and comments that say what the keys mean."""

from __future__ import annotations

import json
from typing import Any

import tomli_w

from butlerlab.model.design import Design
from butlerlab.model.units import format_frequency

_NOTES = {
    "frequency": "the centre",
    "positions_wavelengths": "[x, y] of each antenna; or give positions_mm",
    "positions_mm": "[x, y] of each antenna; or give positions_wavelengths",
    "sector_deg": "the azimuths over which beams are judged",
    "file_ports": "the order in a Touchstone file",
    "expected_loss_db": "beyond the ideal split",
    "phase_tolerance_deg": "what one part may be off by, before it is named",
    "velocity_factor": "of the cables",
    "outputs": "what feeds each antenna",
}
_PARTS = """\
# Kinds: hybrid-90, hybrid-180, crossover, line (printed) and cable. An input names a port, a part above it, or
# one of its outputs. A line's phase counts from that of a plain connection beside it, crossovers or not."""


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return tomli_w.dumps({"x": value})[4:].strip() if isinstance(value, str) else json.dumps(value)


def _line(key: str, value: Any) -> str:
    note = f"  # {_NOTES[key]}" if key in _NOTES else ""
    if isinstance(value, list) and value and (isinstance(value[0], dict) or len(_value(value)) > 80):
        return "\n".join([f"{key} = [{note}", *(f"    {_value(item)}," for item in value), "]"])
    return f"{key} = {_value(value)}{note}"


def design_text(design: Design) -> str:
    values, circuit = design.to_dict(), design.known_circuit()
    values["frequency"] = format_frequency(design.frequency, 12).replace(" ", "")
    tables = {key: values.pop(key) for key in ("phase_deg", "gain_db") if key in values}
    values.pop("circuit", None)
    cables = values.pop("cables")
    lines = ["# A butlerlab design. docs/designs.md lists every key. Use it with: --design FILE"]
    lines += [_line(key, value) for key, value in values.items()]
    if circuit is None:
        lines += [_line("cables", cables)] if cables else []
    else:
        parts = [part.model_dump(mode="json", exclude_defaults=True) for part in circuit.parts]
        lines += ["", "[circuit]", _PARTS, _line("parts", parts), _line("outputs", list(circuit.outputs))]
        lines.append(_line("velocity_factor", circuit.velocity_factor))
        if circuit.board:
            lines += ["", "[circuit.board]  # microstrip; height_mm may be added"]
            lines += [_line(key, value) for key, value in circuit.board.to_dict().items()]
        if Design.from_dict(values | {"circuit": circuit}).phase_deg == design.phase_deg:
            lines += ["", "# The circuit gives these phases, in degrees:"]
            lines += [f"# {port} = {_value(row)}" for port, row in tables.pop("phase_deg").items()]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(_line(port, row) for port, row in table.items())]
    return "\n".join(lines) + "\n"
