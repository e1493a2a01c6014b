"""Write a commented bench file to start from."""

from __future__ import annotations

import json
from importlib import resources
from os import PathLike
from pathlib import Path

import jinja2

from butlerlab.model.errors import InputError
from butlerlab.model.units import format_frequency
from butlerlab.sim.bench import VNAS
from butlerlab.sim.vna.machine import band_hz
from butlerlab.storage.config import load_design
from butlerlab.storage.text import make_folder, write_file
from butlerlab_drivers import registry
from butlerlab_drivers.links import is_serial_port

_ROTCTLD = "socket://127.0.0.1:4533"


def serial_ports() -> dict[str, str]:
    """Those that the system lists, with their descriptions; the USB ones first. None is opened."""
    try:
        from serial.tools import list_ports  # here, since it fails to load where the system cannot list ports

        found = sorted(list_ports.comports(), key=lambda port: (port.vid is None, port.device))
    except (ImportError, AttributeError, OSError):
        return {}
    return {port.device: port.description for port in found}


def init_bench(
    file: str | PathLike[str] = "bench.toml",
    *,
    vna: str | None = None,
    turntable: str | None = None,
    port: str | None = None,
    switch: str | None = None,
    switch_resource: str = "TCPIP0::192.0.2.2::23::SOCKET",
    design: str = "planar-2x2",
    centre: float | str | None = None,
    spacing: float | str | None = None,
    simulate: str | None = None,
) -> Path:
    """`vna` is a VISA resource string or a serial port; `turntable` and `switch` are models.

    Without `vna`, the bench is simulated, and `simulate` names its VNA. `port`, the turntable's, is by default the
    first serial port that is found.
    `centre` and `spacing` move the design, as in `load_design`.
    """
    path, chosen = Path(file), load_design(design, centre=centre, spacing=spacing)
    circuit = chosen.known_circuit()
    if path.exists():
        raise InputError(f"{path} already exists, and is never overwritten. Edit it, or name another file.")
    tables = [*registry.models("turntable"), "hand"]
    for kind, model, models in (("turntable", turntable, tables), ("switch", switch, registry.models("switch"))):
        if model not in (None, "none", *models):
            raise InputError(f"there is no {kind} {model!r}. Choose one of {', '.join(models)}, or none.")
    if simulate and (vna or simulate not in VNAS):
        raise InputError(f"give either a real VNA's address, or one of these to simulate: {', '.join(VNAS)}.")
    ports = {name: description for name, description in serial_ports().items() if name != vna}
    environment = jinja2.Environment(trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    environment.filters["quoted"] = json.dumps
    template = environment.from_string((resources.files("butlerlab.api") / "bench.toml.jinja").read_text("utf-8"))
    text = template.render(
        vna=vna,
        turntable=turntable,
        simulate=simulate or "pna",
        is_pocket=is_serial_port(vna) if vna else simulate in ("litevna", "nanovna"),
        port=port or (_ROTCTLD if turntable == "rotctld" else next(iter(ports), "COM3")),
        ports=ports,
        switch=switch,
        switch_resource=switch_resource,
        design=design,
        centre=centre and format_frequency(chosen.frequency, 12).replace(" ", ""),
        spacing=spacing,
        band_ghz=[hz / 1e9 for hz in band_hz(chosen.frequency)],
        # The typical unit is made of couplers for 5 to 6 GHz.
        from_circuit=circuit and (circuit.board or not chosen.has_default_centre),
    )
    make_folder(path.parent)
    write_file(path, text)
    return path
