"""Mini-Circuits switches over their Telnet port. The command set is chosen from the model name."""

from __future__ import annotations

import re

from butlerlab_drivers.errors import InstrumentError, TransientError
from butlerlab_drivers.interfaces import Link
from butlerlab_drivers.replies import garbled, number, read_line


class MiniCircuits:
    """`module` is the switch type in a modular ZTM or RCM frame, whose model name does not tell it."""

    def __init__(self, link: Link, *, module: str = "SP4T") -> None:
        if not re.fullmatch(r"SP\d+T", module):
            raise ValueError("module must be a switch type such as SP4T")
        self._link, self._module = link, module
        self._model = self._firmware = ""

    def connect(self) -> str:
        self._link.reopen()
        model, serial = self._ask("MN?"), self._ask("SN?")
        if not model.startswith("MN="):
            raise garbled(model, "a model name (if the switch has a Telnet password, turn it off)")
        self._model, self._firmware = model[3:], self._ask("FIRMWARE?")
        return f"Mini-Circuits,{self._model},{serial.removeprefix('SN=')},{self._firmware}"

    def select(self, switch: str, way: int) -> None:
        if not re.fullmatch(r"[A-H]|\d{1,2}", switch):
            raise InstrumentError(f"a Mini-Circuits switch is named by a letter or a slot number, not {switch!r}.")
        is_modular, is_rc = self._model.startswith(("ZTM", "RCM")), self._model.startswith("RC-")
        if is_modular != switch.isdigit():
            names = "slot numbers" if is_modular else "letters"
            raise InstrumentError(
                f"the {self._model} names its switches by {names}. Correct switch.inputs and outputs."
            )
        index = ord(switch[0]) - ord("A")
        match = re.search(r"(\d*)(SP(?:\d+|D)T)", self._model)
        count, kind = match.groups() if match and not is_modular else ("", self._module)
        if way > (2 if kind == "SPDT" else int(kind[2:-1])):
            raise InstrumentError(f"a {kind} switch has no way {way}. Correct `ways` in the bench file.")
        # The reply to a setting is not trusted: some models answer 2 to a good move. The read-back decides.
        if kind == "SPDT":
            self._ask(f"SET{switch}={way - 1}")
            actual = (self._number("SWPORT?") >> index & 1) + 1
        elif kind == "SP4T" and is_rc and self._firmware.upper()[:2] < "C8":
            others = self._number("SWPORT?") & ~(0xF << 4 * index)
            self._ask(f"SETP={others | 1 << (way - 1 + 4 * index)}")
            actual = (self._number("SWPORT?") >> 4 * index & 0xF).bit_length()
        else:
            if is_rc and not re.search(r"H$", self._model):
                header = f"{kind}{switch}:STATE"
            else:
                header = f":{kind}:STATE" if count == "1" else f":{kind}:{switch}:STATE"
            self._ask(f"{header}:{way}")
            actual = self._number(f"{header}?")
        if actual != way:
            raise TransientError(f"switch {switch} reads way {actual} after it was set to way {way}; it may be stuck")

    def close(self) -> None:
        self._link.close()

    def _number(self, query: str) -> int:
        return int(number(self._ask(query)))

    def _ask(self, command: str) -> str:
        self._link.write(command.encode("ascii") + b"\r\n")
        reply = read_line(self._link)
        if reply.startswith("-99"):
            raise InstrumentError(f"the switch does not know {command}. Check the switch names in the bench file.")
        return reply
