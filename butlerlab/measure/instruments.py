"""Build the drivers that a bench file names, and close them whatever happens."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import IO, Any

from butlerlab.measure.hand import HandTable
from butlerlab.measure.operator import Operator
from butlerlab.model.bench import AxisSettings, Bench, InstrumentSettings
from butlerlab.model.errors import InputError
from butlerlab_drivers import InstrumentError, LinkError, TransientError, registry, wirelog
from butlerlab_drivers.links import SerialLink, VisaLink, is_serial_port, open_link

log = logging.getLogger("butlerlab")
REMEDIES = {
    "vna": "Check that the VNA is on, that its remote interface is enabled, and vna.resource in the bench file.",
    "turntable": "Check its power and its cable, that no other program has the port open, and turntable.port.",
    "elevation": "Check its power and its cable, that no other program has the port open, and elevation.port.",
    "switch": "Check its power and its cables, and switch.resource in the bench file.",
    "output_switch": "Check its power and its cables, and switch.outputs_resource in the bench file.",
}


_IT_ANSWERS = (
    "It does answer, so the connection is sound. If this repeats, `butlerlab check --deep` writes a log to send us."
)


class Failure(InstrumentError):
    """A fault of one instrument that has outlasted the retries."""

    def __init__(self, instrument: str, reason: str) -> None:
        super().__init__(f"{instrument}: {reason}")
        self.instrument, self.reason = instrument, reason


class Instruments:
    """Drivers by name, each built and connected when first asked for. `given` replaces those of the bench file."""

    def __init__(self, bench: Bench, given: Mapping[str, Any] | None = None, wire_log: IO[str] | None = None) -> None:
        if unknown := set(given or ()) - REMEDIES.keys():
            raise InputError(f"there is no instrument {min(unknown)!r}. The names are {', '.join(REMEDIES)}.")
        self._bench, self._given, self._wire_log = bench, dict(given or {}), wire_log
        self.drivers: dict[str, Any] = {}
        self.info: dict[str, Any] = {}
        self._links: dict[str, SerialLink | VisaLink] = {}

    def failure(self, name: str, error: TransientError) -> Failure:
        """Name the message that failed, and suspect the connection only of an instrument that is silent."""
        link, reason = self._links.get(name), str(error).rstrip(".")
        if not isinstance(error, LinkError):
            return Failure(name, f"{reason}.")
        if link and link.last_sent:
            reason += f"; the last message was {link.last_sent.strip().decode('latin-1')[:80]!a}"
        return Failure(name, f"{reason}. {_IT_ANSWERS if link and link.has_answered else REMEDIES[name]}")

    def attend(self, operator: Operator) -> None:
        """Say who turns an axis that is set by hand."""
        for table in (driver for driver in self.drivers.values() if isinstance(driver, HandTable)):
            table.ask = operator

    def names(self, axes: Iterable[AxisSettings | None] = ()) -> list[str]:
        switch = self._bench.switch
        switches = {"switch": switch, "output_switch": switch and switch.outputs_resource}
        return ["vna", *(axis.table_name for axis in axes if axis), *(name for name, own in switches.items() if own)]

    def identities(self) -> dict[str, str]:
        return {name: getattr(info, "identity", info) for name, info in self.info.items()}

    def connect(self, name: str) -> Any:
        """Connect, with the bench's retries, and return what the driver says about the instrument."""
        for tries_left in range(self._bench.guards.retries, -1, -1):
            try:
                if name not in self.drivers:
                    self.drivers[name] = self._given.get(name) or self._build(name)
                self.info[name] = self.drivers[name].connect()
                break
            except TransientError as error:
                if not tries_left:
                    raise self.failure(name, error) from error
        return self.info[name]

    def _build(self, name: str) -> Any:
        bench, table = self._bench, name.removeprefix("output_")
        assert bench.vna is not None
        settings: InstrumentSettings = getattr(bench, table)
        values, kind = settings.to_dict(), "turntable" if isinstance(settings, AxisSettings) else table
        address = values["port" if kind == "turntable" else "outputs_resource" if name != table else "resource"]
        is_serial = is_serial_port(address) and bench.vna.visa_library == "@py"
        library = bench.vna.visa_library if (kind == "vna" and not is_serial) or "::" in address else None

        def link_for(driver: Any = None) -> SerialLink | VisaLink:
            shared = self._links.get("turntable") if name == "elevation" and bench.shares_controller else None
            self._links[name] = shared or open_link(
                address, settings.timeout_s, library=library, driver=driver, baud=values.get("baud")
            )
            return self._links[name]

        model = values.get("model")
        if model is None:
            with closing(link_for()) as link:
                model = registry.detect_serial_vna(link) if is_serial else registry.detect_vna(link)
        is_by_hand = kind == "turntable" and model.lower() == "hand"
        try:
            driver: Any = HandTable if is_by_hand else registry.driver_class(kind, model.lower())
        except ValueError as error:
            raise InputError(f"[{table}] {error}{', or hand' if kind == 'turntable' else ''}.") from None
        try:
            if is_by_hand:
                return HandTable(name, **settings.options)
            if self._wire_log:
                return wirelog.record(self._wire_log, name, kind, model.lower(), link_for(driver), settings.options)
            return driver(link_for(driver), **settings.options)
        except (TypeError, ValueError) as error:
            problem = (
                str(error)
                .split("__init__() ")[-1]
                .replace("keyword-only argument", "key")
                .replace("keyword argument", "key")
            )
            raise InputError(f"[{table}.options] for {model}: {problem}. docs/instruments.md lists them.") from None

    def close(self) -> None:
        for name, driver in self.drivers.items():
            for last_try in (False, True):
                try:
                    driver.close()
                    break
                except InstrumentError as error:
                    if last_try:
                        log.warning("%s could not be left as it was found: %s", name, error)


@contextmanager
def opened(
    bench: Bench, given: Mapping[str, Any] | None = None, wire_log: IO[str] | None = None
) -> Iterator[Instruments]:
    instruments = Instruments(bench, given, wire_log)
    try:
        yield instruments
    finally:
        instruments.close()
