"""One SCPI message out and all its replies back, in a single round trip."""

from __future__ import annotations

from collections.abc import Sequence

from butlerlab_drivers.interfaces import Link
from butlerlab_drivers.replies import garbled, read_line, text


class Scpi:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.in_step = True
        """False while a reply may still be on its way. The link is then reopened before it is used again."""
        self._identity = ""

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
            if not self._identity:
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
            return block, end[-1:]
        while reply.endswith(b"#") or (reply.endswith(b";") and reply.count(b'"') % 2):
            reply += self.link.read_until(b";\n")
        return reply[:-1], reply[-1:]
