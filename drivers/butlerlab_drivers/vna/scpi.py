"""SCPI messages and their replies, the error queue, and what to make of silence."""

from __future__ import annotations

import re
from collections.abc import Sequence

from butlerlab_drivers.errors import LinkError, TransientError
from butlerlab_drivers.interfaces import Link
from butlerlab_drivers.replies import garbled, number, read_line, text

_MOST_ERRORS = 200
_OPTIONAL_S = 1.5
"""How long to wait for a query that the firmware may lack."""


class Block(bytes):
    """A reply that came with its length in front."""


class UnknownQuery(TransientError):
    """The instrument gave no reply, and an error."""


class Scpi:
    """`error_query` is `SYST:ERR?` or, for an instrument with no queue, `*ESR?`."""

    def __init__(self, link: Link, error_query: str = "SYST:ERR?") -> None:
        self.link, self.error_query = link, error_query
        self.in_step = True
        """False while a reply may still be on its way. The link is then reopened before it is used again."""
        self._identity = ""
        self._unknown: set[str] = set()

    def identify(self) -> str:
        """Ask *IDN?. After a fault, reopen and skip late replies until the identity comes back."""
        if not self.in_step:
            self.link.reopen()
        self.in_step = False
        self.link.write(b"*IDN?\n")
        for _ in range(8):
            reply = read_line(self.link)
            fields = reply.split(",")
            if len(fields) >= 3 and fields[0][:1].isalpha():
                self._identity, self.in_step = reply, True
                return reply
            if not self._identity and "Connection accepted" not in reply:  # as Anritsu's socket may say first
                break
        raise garbled(reply, "the answer to *IDN? (maker,model,serial,version)")

    def exchange(self, commands: Sequence[str], timeout_s: float | None = None) -> list[bytes]:
        """Send the commands as one message; return one reply for each query among them."""
        if not self.in_step:
            self.identify()
        self.in_step = False
        rooted = [c if c.startswith("*") or not i else ":" + c for i, c in enumerate(commands)]
        self.link.write(";".join(rooted).encode("ascii") + b"\n")
        replies, end = [], b"\n"
        for command in commands:
            if command.split(" ")[0].endswith("?"):
                reply, end = self._read_reply(timeout_s)
                replies.append(reply)
        if end != b"\n":
            raise garbled(end, "the end of the reply")
        self.in_step = True
        return replies

    def ask(self, *commands: str, timeout_s: float | None = None) -> list[str]:
        return [text(reply) for reply in self.exchange(commands, timeout_s)]

    def explained(self, commands: Sequence[str], timeout_s: float | None = None) -> list[bytes]:
        """As `exchange`; but if no reply comes, the error queue is asked why."""
        try:
            return self.exchange(commands, timeout_s)
        except LinkError as error:
            message = ";".join(commands)
            try:
                errors = self.errors()
            except LinkError:
                raise LinkError(f"{error}, after {message}") from error
            if errors:
                raise UnknownQuery(f"the VNA did not answer {message}, and reports {errors[0]}") from error
            raise TransientError(f"{error}, after {message}") from error

    def query(self, query: str) -> str:
        return text(self.explained([query])[0])

    def optional(self, query: str) -> str | None:
        """None if this firmware does not know the query. Silence with no error is a fault like any other."""
        if query not in self._unknown:
            try:
                return text(self.explained([query], min(_OPTIONAL_S, self.link.timeout_s))[0])
            except UnknownQuery:
                self._unknown.add(query)
        return None

    def send(self, *commands: str) -> None:
        """One at a time, so that an error has a name and nothing follows it."""
        for command in commands:
            self.exchange([command])
            if errors := self.errors():
                raise TransientError(f"the VNA refused {command}: {errors[0]}. Check the sweep against its limits")

    def errors(self) -> list[str]:
        """Empty the queue, which may be long."""
        errors: list[str] = []
        while len(errors) < _MOST_ERRORS and self.is_error(reply := self.ask(self.error_query)[0]):
            errors.append(reply)
        return errors

    def is_error(self, reply: str) -> bool:
        if self.error_query == "*ESR?":
            return bool(int(number(reply)) & 0b111100)
        return not re.match(r"[-+]?0+\s*(,|$)|no error", reply, re.IGNORECASE)

    def _read_reply(self, timeout_s: float | None) -> tuple[bytes, bytes]:
        """A reply and the byte that ended it. A block is counted, since its bytes may look like terminators."""
        reply = self.link.read_until(b"#;\n", timeout_s)
        if reply == b"#":
            digits = self.link.read_exactly(1)
            length = self.link.read_exactly(int(digits)) if digits.isdigit() else digits
            if not length.isdigit():
                raise garbled(length, "the length of a binary block")
            block = self.link.read_exactly(int(length))
            end = self.link.read_until(b";\n")
            if end.strip() not in (b"", b";"):
                raise garbled(end, "the end of a binary block")
            return Block(block), end[-1:]
        while reply.endswith(b"#") or (reply.endswith(b";") and reply.count(b'"') % 2):
            reply += self.link.read_until(b";\n")
        return reply[:-1], reply[-1:]
