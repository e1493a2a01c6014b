"""The contents of a limits file."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from butlerlab.model.settings import Frequency, NotNegative, Settings

BEAM_LIMITS = ("max_pointing_error_deg", "max_sidelobe_db")
FIGURE_OF = {
    **dict.fromkeys(("max_phase_error_deg", "max_fitted_error_deg", "max_step_error_deg"), "phase"),
    **dict.fromkeys(("max_imbalance_db", "max_excess_loss_db"), "gain"),
    **dict.fromkeys(("min_return_loss_db", "min_isolation_db"), "match"),
    **dict.fromkeys(BEAM_LIMITS, "beams"),
}
"""The kind of figure that each limit bounds, as a finding's `doubts` name it."""


class Limits(Settings):
    """Bounds that hold over `band`, at `frequency`, or else at the frequency of the analysis."""

    frequency: Frequency | None = None
    band: tuple[Frequency, Frequency] | None = None
    guard_band: bool = False
    max_phase_error_deg: NotNegative | None = None
    max_fitted_error_deg: NotNegative | None = None
    max_step_error_deg: NotNegative | None = None
    max_imbalance_db: NotNegative | None = None
    max_excess_loss_db: NotNegative | None = None
    min_return_loss_db: NotNegative | None = None
    min_isolation_db: NotNegative | None = None
    max_pointing_error_deg: NotNegative | None = None
    max_sidelobe_db: float | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.band and (self.frequency or self.band[0] >= self.band[1]):
            raise ValueError("give either frequency, or band = [low, high]")
        if not self.bounds:
            raise ValueError("no limit is set. Add one, such as max_phase_error_deg = 10")
        if (self.max_sidelobe_db or 0) > 0:
            raise ValueError("max_sidelobe_db is relative to the peak, so write it negative, like -8")
        return self

    @property
    def bounds(self) -> dict[str, float]:
        return {key: value for key, value in self.to_dict().items() if key not in ("frequency", "band", "guard_band")}
