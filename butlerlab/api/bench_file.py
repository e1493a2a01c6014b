"""Write a commented bench file to start from."""

from __future__ import annotations

import json
from importlib import resources
from pathlib import Path
from typing import Unpack

import jinja2

from butlerlab.api.options import InitOptions, accepting
from butlerlab.model.bench import DEFAULT_DESIGN
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import PathName, format_frequency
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


@accepting(InitOptions)
def init_bench(file: PathName = "bench.toml", **options: Unpack[InitOptions]) -> Path:
    """Write a commented bench file. Without `vna`, the bench is simulated."""
    vna, simulate, turntable, switch = options["vna"], options["simulate"], options["turntable"], options["switch"]
    design, centre, spacing = options["design"] or DEFAULT_DESIGN, options["centre"], options["spacing"]
    if isinstance(design, Design):
        raise InputError("a bench file names its design. Give a shipped one's name, or a design file.")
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
        port=options["port"] or (_ROTCTLD if turntable == "rotctld" else next(iter(ports), "COM3")),
        ports=ports,
        switch=switch,
        switch_resource=options["switch_resource"],
        design=str(design),
        centre=centre and format_frequency(chosen.frequency, 12).replace(" ", ""),
        spacing=spacing,
        band_ghz=[hz / 1e9 for hz in band_hz(chosen.frequency)],
        # The typical unit is made of couplers for 5 to 6 GHz.
        from_circuit=circuit and (circuit.board or not chosen.has_default_centre),
    )
    make_folder(path.parent)
    write_file(path, text)
    return path
