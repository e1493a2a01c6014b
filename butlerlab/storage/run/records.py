"""The lines of a journal, one class for each event. docs/run-format.md describes them."""

from __future__ import annotations

import json
import math
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Stored(BaseModel):
    """Part of a run. Keys that this release does not know are kept, and those that were left out stay out."""

    model_config = ConfigDict(frozen=True, extra="allow", coerce_numbers_to_str=True)


class Record(Stored):
    event: str
    time: str = ""

    def line(self) -> bytes:
        values = {"event": self.event, "time": self.time} | self.model_dump(exclude_unset=True, exclude_none=True)
        return json.dumps(values).encode() + b"\n"


class Swept(Record):
    """A raw sweep that is on the disk. One that only checks the set-up is no data."""

    event: Literal["sweep", "check"] = "sweep"
    key: str
    file: str
    crc32: int
    ports: tuple[str, ...] = Field(min_length=1)
    leads: tuple[str, ...]
    level_db: float
    done: int = 0
    idle: dict[str, str] = Field(default_factory=dict)
    table_deg: float = math.nan
    azimuth_deg: float = math.nan
    readback_deg: float = math.nan
    tilt_deg: float | None = None
    ring: str = ""
    window_s: tuple[float, float] | None = None
    pass_number: int | None = None
    """These two are of a sweep in motion."""

    @property
    def label(self) -> str:
        """Of the pattern that a sweep in the chamber belongs to."""
        return self.ring or self.ports[0]


def _as_list(keys: Any) -> Any:
    return [keys] if isinstance(keys, str) else keys  # format 1 names one


class Discarded(Record):
    event: Literal["discard"] = "discard"
    keys: list[str]
    reason: str = ""
    clears: Annotated[list[str], BeforeValidator(_as_list)] = Field(default_factory=list)
    """The closing checks that this settles."""


class PassBegun(Record):
    event: Literal["pass"] = "pass"
    pass_number: int
    velocity_deg_s: float
    resolution_deg: float


class AngleRead(Record):
    event: Literal["readback"] = "readback"
    pass_number: int
    window_s: tuple[float, float]
    table_deg: float


class Drift(Record):
    """A closing check."""

    event: Literal["drift"] = "drift"
    key: str
    accepted: bool
    db: float
    deg: float
    sound_to_deg: float | None = None


class CameBack(Record):
    event: Literal["way-back"] = "way-back"
    angles: int
    backlash_deg: float
    scatter_deg: float
    repeats_db: float


class Warned(Record):
    event: Literal["warning"] = "warning"
    code: str
    message: str
    key: str = ""
    file: str = ""
    """These two, if it is about one sweep."""


class LeftAt(Record):
    """Where a sitting left the turntable, or the elevation axis."""

    event: Literal["table", "tilt"]
    angle_deg: float | None = None
    lost: bool = False


class Started(Record):
    event: Literal["start"] = "start"
    software: str | None = None
    operator: str | None = None
    note: str | None = None


class Ended(Record):
    event: Literal["end"] = "end"
    status: str
    reason: str | None = None


_BY_EVENT: dict[str, type[Record]] = {
    event: kind for kind in Record.__subclasses__() for event in get_args(kind.model_fields["event"].annotation)
}


def parse_record(line: bytes) -> Record:
    """An event that this release does not know is a bare `Record`."""
    values = json.loads(line)
    return _BY_EVENT.get(values["event"], Record).model_validate(values)
