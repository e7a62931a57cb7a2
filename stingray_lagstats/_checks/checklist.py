"""Verdicts on a spectrum, and how they read in a terminal and a notebook."""

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Status = Literal["pass", "warn", "fail"]
BEYOND = "beyond the paper"
_COLOURS = {"pass": "#1b7837", "warn": "#b35806", "fail": "#c51b1b"}
_WIDTH = 100


def warn_if(condition: object) -> Status:
    """Return the status of a verdict that can at worst warn."""
    return "warn" if condition else "pass"


@dataclass(frozen=True)
class Verdict:
    """How a spectrum stands against one guideline.

    Attributes
    ----------
    name : str
        The guideline.
    status : {"pass", "warn", "fail"}
        A warning limits what the lags can be used for; after a failure, do not use them.
    value : float
        The figure that decided.
    finding : str
        That figure in words.
    section : str
        Where the paper gives the guideline.
    remedy : str
        What to do if the status is not "pass".
    """

    name: str
    status: Status
    value: float
    finding: str
    section: str
    remedy: str

    def __str__(self) -> str:
        lines = [f"{self.status.upper():<5} {self.name} ({self.section}): {self.finding}"]
        lines += [f"      → {self.remedy}"] * (self.status != "pass")
        return "\n".join(
            textwrap.fill(line, _WIDTH, subsequent_indent=" " * 8, break_on_hyphens=False)
            for line in lines
        )


@dataclass(frozen=True, repr=False)
class Checklist:
    """One `Verdict` per guideline; iterate over it, or index it by position or name."""

    verdicts: tuple[Verdict, ...]

    @property
    def passed(self) -> bool:
        """True if no guideline failed; there may be warnings."""
        return all(verdict.status != "fail" for verdict in self.verdicts)

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self.verdicts)

    def __len__(self) -> int:
        return len(self.verdicts)

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, key: int | str) -> Verdict:
        if isinstance(key, int):
            return self.verdicts[key]
        by_name = {verdict.name: verdict for verdict in self.verdicts}
        if key not in by_name:
            raise KeyError(f"No guideline {key!r}; there are: {', '.join(by_name)}.")
        return by_name[key]

    def __repr__(self) -> str:
        return "\n".join(map(str, self.verdicts))

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        heads = "".join(
            f"<th {left}>{h}</th>" for h in ("", "Guideline", "Finding", "Remedy", "Paper")
        )
        rows = [f"<tr>{heads}</tr>"]
        for verdict in self.verdicts:
            remedy = verdict.remedy if verdict.status != "pass" else ""
            texts = (verdict.name, verdict.finding, remedy, verdict.section)
            cells = "".join(f"<td {left}>{html.escape(text)}</td>" for text in texts)
            status = (
                f'<td style="color:{_COLOURS[verdict.status]}"><b>{verdict.status.upper()}</b></td>'
            )
            rows.append(f"<tr>{status}{cells}</tr>")
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'
