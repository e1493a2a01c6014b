"""The families whose traces have names, so that ours stand beside the user's and go away afterwards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar

from butlerlab_drivers.interfaces import Term
from butlerlab_drivers.replies import flag, number
from butlerlab_drivers.vna.base import ScpiVna, parameter

_PREFIX = "butlerlab_"


class NamedTraceVna(ScpiVna):
    catalogue_query: ClassVar[str]
    define_command: ClassVar[str]
    channels_query: ClassVar[str]
    channel_fields: ClassVar[int] = 1
    """How many fields of that list each channel takes."""

    def _trace_names(self) -> list[str]:
        fields = self._scpi.query(self.catalogue_query).strip("'\"").split(",")
        return fields[0::2] if len(fields) > 1 else []

    def _selected(self) -> str:
        return self._scpi.query("CALC1:PAR:SEL?").strip("'\"") if self._trace_names() else ""

    def _trace_restore(self) -> list[str]:
        name = self._selected()
        quoted = name.replace("'", "''")
        return [f"CALC1:PAR:SEL '{quoted}'"] if name and not name.startswith(_PREFIX) else []

    def _define_traces(self, terms: Sequence[Term]) -> list[str]:
        ours = [name for name in self._trace_names() if name.startswith(_PREFIX) and name.isidentifier()]
        commands = [f"CALC1:PAR:DEL '{name}'" for name in ours]
        for term in terms:
            commands += [f"{self.define_command} '{_PREFIX}{parameter(term)}','{parameter(term)}'", *self._select(term)]
        return commands

    def _select(self, term: Term) -> list[str]:
        return [f"CALC1:PAR:SEL '{_PREFIX}{parameter(term)}'"]

    def _other_powers(self, sweep_type: str) -> Iterator[tuple[str, str | None]]:
        ask = self._scpi.optional
        if sweep_type.startswith("SEGM"):
            is_own = ask("SENS1:SEGM:POW:CONT?")
            if is_own is None:
                yield "the segments", None
            elif flag(is_own):
                for segment in range(1, int(number(self._scpi.query("SENS1:SEGM:COUN?"))) + 1):
                    yield f"segment {segment}", ask(f"SENS1:SEGM{segment}:POW?")
        channels = ask(self.channels_query)
        if channels is None:
            yield "other channels", None
        for channel in (channels or "").strip("'\"").split(",")[:: self.channel_fields]:
            if channel.strip().isdigit() and int(channel) > 1:
                yield f"channel {int(channel)}", ask(f"SOUR{int(channel)}:POW?")
