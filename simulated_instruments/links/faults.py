"""Faults of a link, placed by how many characters of replies have passed."""

LINK_FAULTS = ("timeout", "late", "cut", "drop", "dead", "error")


class Faults:
    """Every reply passes through it."""

    def __init__(self) -> None:
        self.planned: list[tuple[int, str]] = []
        self.sent = 0
        self.late = ""  # replies that are held back
        self._muted = False

    def plan(self, fault: str, after: int) -> None:
        """To strike after that many more characters."""
        if fault not in LINK_FAULTS:
            raise ValueError(f"There is no fault {fault!r}. Choose from {', '.join(LINK_FAULTS)}.")
        self.planned = sorted([*self.planned, (self.sent + after, fault)])

    def pass_on(self, text: str) -> tuple[str, str]:
        """What is left to send of a reply, and the fault that has struck it, if one has."""
        if self.late:
            self.late += text
        if self._muted or self.late:
            return "", ""
        self.sent += len(text)
        if not self.planned or self.sent <= self.planned[0][0]:
            return text, ""
        _, fault = self.planned.pop(0)
        self.late = text if fault == "late" else ""
        self._muted = fault in ("timeout", "cut")
        return {"error": text, "cut": text[: len(text) // 2]}.get(fault, ""), fault

    def recover(self) -> str:
        """Let replies pass again, and give up those that were held back."""
        late, self.late, self._muted = self.late, "", False
        return late
