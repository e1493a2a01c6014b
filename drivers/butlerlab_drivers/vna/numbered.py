"""The families whose traces have numbers. We borrow the user's, and put their definitions back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from butlerlab_drivers.interfaces import Term
from butlerlab_drivers.replies import number
from butlerlab_drivers.vna.base import ScpiVna, parameter

_ONE_PORT = ("SOLT1", "QCAL1", "RESPO", "RESPS", "OPEN", "SHOR")


def method_covers(reply: str, term: Term) -> bool:
    """From the name of a calibration's method, such as SOLT2,1,2."""
    method = reply.strip('"').upper()
    return bool(method) and not method.startswith("NONE") and (term[0] == term[1] or not method.startswith(_ONE_PORT))


class NumberedTraceVna(ScpiVna):
    calculate: ClassVar[str] = "CALC1"
    active_query: ClassVar[str | None]

    def _trace_restore(self) -> list[str]:
        count = int(number(self._scpi.query(f"{self.calculate}:PAR:COUN?")))
        active = int(number(self._scpi.query(self.active_query))) if self.active_query else 1
        definitions = self._settings_now([f"{self.calculate}:PAR{trace}:DEF" for trace in range(1, count + 1)])
        return [f"{self.calculate}:PAR:COUN {count}", *definitions, f"{self.calculate}:PAR{active}:SEL"]

    def _define_traces(self, terms: Sequence[Term]) -> list[str]:
        definitions = [f"{self.calculate}:PAR{trace}:DEF {parameter(term)}" for trace, term in enumerate(terms, 1)]
        return [f"{self.calculate}:PAR:COUN {len(terms)}", *definitions] if terms else []

    def _select(self, term: Term) -> list[str]:
        return [f"{self.calculate}:PAR{self._terms.index(term) + 1}:SEL"]
