"""The contents of a bench file."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from butlerlab.model.limits import Limits
from butlerlab.model.settings import Frequency, NotNegative, Positive, Settings
from butlerlab.model.simulation import Simulation
from butlerlab.model.units import parse_spacing

DEFAULT_DESIGN = "planar-2x2"
MAX_POINTS = 200_001
MAX_ANGLES = 36_001
USUAL_CEILING_DBM = 0.0
Below = Annotated[float, Field(ge=3, le=200)]


class InstrumentSettings(Settings):
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 5.0
    options: dict[str, Any] = Field(default_factory=dict)


class VnaSettings(InstrumentSettings):
    resource: str
    model: str | None = None
    visa_library: str = "@py"
    ports: Literal[2, 4] | None = None
    max_power_dbm: float = USUAL_CEILING_DBM
    allow_uncorrected: bool = False
    allow_processing: bool = False
    one_way: bool = False


class SweepSettings(Settings):
    start: Frequency | None = None
    stop: Frequency | None = None
    points: Annotated[int, Field(ge=1, le=MAX_POINTS)] | None = None
    if_bandwidth: Frequency | None = None
    power_dbm: float | None = None
    averages: Annotated[int, Field(ge=1, le=999)] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.start and self.stop and self.start > self.stop:
            raise ValueError("start is above stop. Exchange them")
        return self


class AxisSettings(InstrumentSettings):
    table_name: ClassVar[str]
    """In the bench file, and among the instruments."""
    noun: ClassVar[str]
    model: str
    port: str = Field("", validate_default=True)
    baud: Annotated[int, Field(gt=0)] | None = None
    offset_deg: float = 0.0
    min_deg: Annotated[float, Field(le=0)] = -20.0
    max_deg: NotNegative = 380.0
    speed_deg_s: Positive = 12.0
    acceleration_deg_s2: Positive = 20.0
    settle_s: NotNegative = 0.2
    tolerance_deg: Positive = 0.05
    direction: Literal["positive", "negative"] = "positive"
    approach_deg: NotNegative = 1.0

    @field_validator("port")
    @classmethod
    def _given(cls, port: str, info: ValidationInfo) -> str:
        if not port and info.data.get("model", "").lower() != "hand":
            raise ValueError('this key is missing. Add it, like port = "COM3"')
        return port

    @property
    def is_by_hand(self) -> bool:
        return self.model.lower() == "hand"

    @property
    def run_in_deg(self) -> float:
        """A person sets the angle by the scale, so backlash does not count."""
        return 0.0 if self.is_by_hand else self.approach_deg

    @property
    def sign(self) -> int:
        """The sense in which every move ends and every scan runs."""
        return 1 if self.direction == "positive" else -1


class TurntableSettings(AxisSettings):
    table_name, noun = "turntable", "turntable"
    sense: Literal["ccw", "cw"] = "ccw"
    way_back: Literal["moving", "stepped", "off"] = "moving"

    @property
    def azimuth_per_deg(self) -> int:
        """A table that turns counter-clockwise moves the probe clockwise in the array's frame."""
        return -1 if self.sense == "ccw" else 1


class ElevationSettings(AxisSettings):
    """The axis that raises the probe in the array's frame, by moving either of them."""

    table_name, noun = "elevation", "elevation axis"
    sense: Literal["up", "down"] = "up"
    min_deg: Annotated[float, Field(le=0)] = -90.0
    max_deg: NotNegative = 90.0
    zigzag: bool = True

    def tilt_deg(self, elevation_deg: float) -> float:
        """The axis' own angle."""
        return round((elevation_deg - self.offset_deg) * (1 if self.sense == "up" else -1), 6) + 0.0

    def elevation_deg(self, tilt_deg: float) -> float:
        return round(self.offset_deg + tilt_deg * (1 if self.sense == "up" else -1), 6) + 0.0


class SwitchSettings(InstrumentSettings):
    model: str = "minicircuits"
    resource: str
    outputs_resource: str | None = None
    inputs: str = "A"
    outputs: str = "B"
    ways: Annotated[int, Field(ge=2, le=32)] = 4
    settle_s: NotNegative = 0.02


class ChamberSettings(Settings):
    range_m: Positive | None = None
    probe_gain_dbi: float | None = None
    probe_size_m: NotNegative = 0.0
    radius_m: Positive | None = None
    dual_probe: bool = False


class GuardSettings(Settings):
    retries: Annotated[int, Field(ge=0, le=20)] = 2
    max_change_db: Annotated[float, Field(lt=0)] = -20.0
    catch_repeats: bool = True
    manual_drift_check: bool = False
    max_calibration_hours: Positive = 24.0


class UncertaintySettings(Settings):
    """The standard deviation of one mating of one connector; and levels of the bench, in dB below the signal."""

    connector_deg: NotNegative = 0.0
    connector_db: NotNegative = 0.0
    lead_db: Below | None = None
    load_db: Below | None = None
    leakage_db: Below | None = None
    residual_db: Below | None = None
    pad_db: Annotated[float, Field(ge=0, le=60)] = 0.0


class Bench(Settings):
    """A bench file. With `[simulation]` and no `[vna]`, the instruments are simulated inside the process."""

    design: str = DEFAULT_DESIGN
    centre: Frequency | None = None
    spacing: float | str | None = None
    kit: str | None = None
    vna: VnaSettings | None = None
    sweep: SweepSettings = SweepSettings()
    turntable: TurntableSettings | None = None
    elevation: ElevationSettings | None = None
    switch: SwitchSettings | None = None
    chamber: ChamberSettings = ChamberSettings()
    guards: GuardSettings = GuardSettings()
    uncertainty: UncertaintySettings = UncertaintySettings()
    limits: Limits | None = None
    simulation: Simulation | None = None

    @property
    def shares_controller(self) -> bool:
        first, second = self.turntable, self.elevation
        return bool(first and second and first.port and first.port.lower() == second.port.lower())

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.spacing is not None:
            parse_spacing(self.spacing)
        if self.vna is None and (self.simulation is None or self.turntable or self.elevation or self.switch):
            raise ValueError('there is no [vna] table. Add one with resource = "TCPIP0::...", or run `butlerlab init`')
        if self.vna and self.chamber.dual_probe and not (self.switch and self.switch.outputs):
            raise ValueError("chamber.dual_probe needs an output switch. Leave it out, and turn the probe when asked")
        if (
            self.elevation
            and self.turntable
            and self.shares_controller
            and self.elevation.options == self.turntable.options
        ):
            raise ValueError('both axes are on one port. Tell them apart under [elevation.options], like axis = "Y"')
        if self.vna and self.sweep.power_dbm is not None and self.sweep.power_dbm > self.vna.max_power_dbm:
            raise ValueError(
                f"sweep.power_dbm is above the ceiling of {self.vna.max_power_dbm:g} dBm. "
                "Lower it, or raise vna.max_power_dbm"
            )
        return self
