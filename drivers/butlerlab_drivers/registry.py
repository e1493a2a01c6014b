"""Which driver serves which model: the built-in table, and a lab's own through entry points."""

from __future__ import annotations

import re
from importlib.metadata import entry_points
from typing import Any

from butlerlab_drivers.errors import InstrumentError
from butlerlab_drivers.interfaces import Link
from butlerlab_drivers.switch.minicircuits import MiniCircuits
from butlerlab_drivers.switch.scpi import ScpiSwitch
from butlerlab_drivers.turntable.d6050 import D6050
from butlerlab_drivers.turntable.emcenter import EmCenter
from butlerlab_drivers.turntable.grbl import Grbl
from butlerlab_drivers.turntable.rotctld import Rotctld
from butlerlab_drivers.turntable.vxm import Vxm
from butlerlab_drivers.vna.ena import CopperMountain, Ena, EnaE506x
from butlerlab_drivers.vna.fieldfox import FieldFox
from butlerlab_drivers.vna.libre import LibreVna
from butlerlab_drivers.vna.litevna import LiteVna
from butlerlab_drivers.vna.nanovna import NanoVna
from butlerlab_drivers.vna.pna import Pna
from butlerlab_drivers.vna.rohde import RohdeSchwarz
from butlerlab_drivers.vna.scpi import Scpi
from butlerlab_drivers.vna.shockline import ShockLine

BUILT_IN: dict[str, dict[str, Any]] = {
    "vna": {
        "pna": Pna,
        "ena": Ena,
        "e506x": EnaE506x,
        "fieldfox": FieldFox,
        "rohde": RohdeSchwarz,
        "cmt": CopperMountain,
        "shockline": ShockLine,
        "librevna": LibreVna,
        "litevna": LiteVna,
        "nanovna": NanoVna,
    },
    "turntable": {
        "grbl": Grbl,
        "grblhal": Grbl,
        "fluidnc": Grbl,
        "vxm": Vxm,
        "emcenter": EmCenter,
        "d6050": D6050,
        "rotctld": Rotctld,
    },
    "switch": {"minicircuits": MiniCircuits, "scpi": ScpiSwitch},
}


def models(kind: str) -> list[str]:
    return sorted({*BUILT_IN[kind], *entry_points(group=f"butlerlab.{kind}").names})


def driver_class(kind: str, model: str) -> Any:
    """A built-in driver, or the one that a package offers in the entry point group `butlerlab.<kind>`."""
    if model in BUILT_IN[kind]:
        return BUILT_IN[kind][model]
    for entry in entry_points(group=f"butlerlab.{kind}", name=model):
        try:
            return entry.load()
        except Exception as error:
            raise InstrumentError(f"the plug-in driver {entry.value} does not load ({error}). Reinstall it.") from error
    raise ValueError(f"model {model!r} is unknown; choose one of {', '.join(models(kind))}")


def detect_vna(link: Link) -> str:
    """The model whose `identity_pattern` matches the instrument's answer to *IDN?."""
    identity = Scpi(link).identify()
    for model in [*BUILT_IN["vna"], *models("vna")]:
        if re.match(getattr(driver_class("vna", model), "identity_pattern", "(?!)"), identity, re.IGNORECASE):
            return model
    raise InstrumentError(
        f"no driver knows the VNA {identity!r}. If it speaks the commands of one of {', '.join(models('vna'))}, "
        "name that one as [vna] model."
    )


def detect_serial_vna(link: Link) -> str:
    """To a carriage return, the binary protocol answers 2, and a shell its prompt."""
    link.read_waiting()
    link.write(b"\r")
    return "litevna" if link.read_until(b"2>") == b"2" else "nanovna"
