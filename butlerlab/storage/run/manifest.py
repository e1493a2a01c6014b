"""What a run was to measure, and with what. docs/run-format.md describes the file."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from butlerlab.model.errors import InputError
from butlerlab.model.sphere import Ring
from butlerlab.storage.run.records import Stored
from butlerlab.storage.text import read_text

FORMAT = 2
MANIFEST = "manifest.json"


class StoredSweep(Stored):
    """The driver's `SweepState`. The rest of its fields are there too."""

    frequency_hz: tuple[float, ...]
    if_bandwidth_hz: float | None
    power_dbm: float | None
    averages: int
    sweep_time_s: float
    correction: str


class Choices(Stored):
    """The fields of a `Plan` from which resuming makes it again. Format 1 has those with no default."""

    vna_ports: int
    isolation: bool
    continuous: bool
    step_deg: float
    table_deg: tuple[float, ...]
    azimuth_deg: tuple[float, ...]
    calibrated: bool = False
    one_way: bool = False
    turn_round: bool = False
    auto_step: bool = False
    elevation_deg: tuple[float, ...] = ()
    polarisations: tuple[str, ...] = ()
    only: tuple[str, ...] = ()


class StoredPlan(Choices):
    steps: int
    switched: bool
    labels: tuple[str, ...]
    resolution_deg: float
    rings: dict[str, Ring] = Field(default_factory=dict)


class Manifest(Stored):
    format: int
    software: str
    kind: str
    serial: str | None
    simulated: bool
    started: str
    finished: str | None = None
    instruments: dict[str, str]
    design: dict[str, Any]
    bench: dict[str, Any]
    sweep: StoredSweep
    plan: StoredPlan
    bench_file: str | None = None
    simulated_in_process: bool = False
    name: str | None = None
    standards: dict[str, Any] = Field(default_factory=dict)
    """These two are of a calibration."""

    def text(self) -> str:
        return json.dumps(self.model_dump(exclude_unset=True), indent=1) + "\n"


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a run: it has no {MANIFEST}. Name the folder that `measure --out` made.")
    try:
        values = json.loads(read_text(path))
        if values["format"] <= FORMAT:
            return Manifest.model_validate(values)
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None
    raise InputError(f"{folder} has run format {values['format']}, from a newer butlerlab. Upgrade to open it.")


def damaged(path: Path, error: Exception) -> InputError:
    what = f"{error!r:.80}"
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        what = f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}"
    return InputError(f"{path} is damaged ({what}). Restore it from a copy; the raw sweeps also open one by one.")
