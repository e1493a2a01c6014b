"""Settings of a VNA that change its numbers without being part of the sweep or the calibration."""

from __future__ import annotations

from dataclasses import dataclass

from butlerlab_drivers.replies import number

_WORDS = {"ON": 1.0, "TRUE": 1.0, "OFF": 0.0, "FALSE": 0.0}


@dataclass(frozen=True)
class Effect:
    """`query` may hold `{port}`. It is None where no source gives one."""

    name: str
    query: str | None
    neutral: float | str = 0.0

    def is_on(self, reply: str) -> bool:
        value = reply.split(",")[0].strip("'\" ").upper()
        if isinstance(self.neutral, str):
            return not value.startswith(self.neutral)
        return (_WORDS[value] if value in _WORDS else number(value)) != self.neutral


EXTENSION = Effect("port extension", "SENS1:CORR:EXT?")
FIXTURE = Effect("fixture simulation", "CALC1:FSIM:STAT?")
IMPEDANCE = Effect("a system impedance other than 50 ohms", "SENS:CORR:IMP?", 50.0)
OF_A_TRACE = (
    Effect("electrical delay", "CALC1:CORR:EDEL:TIME?"),
    Effect("phase offset", "CALC1:CORR:OFFS:PHAS?"),
    Effect("time gate", "CALC1:FILT:TIME:STAT?"),
    Effect("trace maths", "CALC1:MATH:FUNC?", "NORM"),
)
"""Those of the selected trace, in the ENA's commands."""
