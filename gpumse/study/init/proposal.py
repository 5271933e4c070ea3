"""The settings that `gpumse init` writes, each with its reason."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import xarray as xr

from gpumse.formats import Data


@dataclass(frozen=True)
class ProposedKey:
    """A line of the study. One that is not `active` is only offered, as a comment."""

    value: Any
    why: str = ""
    guess: bool = False
    active: bool = True


@dataclass
class Proposal:
    """Settings by dotted key, in the order in which they are written."""

    settings: dict[str, ProposedKey] = field(default_factory=dict)

    def add(self, key: str, value: Any, why: str = "") -> None:
        """Set a key that needs no checking."""
        self.settings[key] = ProposedKey(value, why)

    def guess(self, key: str, value: Any, why: str) -> None:
        """Set a key that the files could not settle."""
        self.settings[key] = ProposedKey(value, why, guess=True)

    def section(self, name: str) -> dict[str, Any]:
        """Return the values of one section so far."""
        return {
            key.rpartition(".")[2]: setting.value
            for key, setting in self.settings.items()
            if key.rpartition(".")[0] == name and setting.active
        }

    def table(self, *sections: str) -> dict[str, Any]:
        """Return some sections so far, as a study file would give them."""
        table: dict[str, Any] = {}
        for key, setting in self.settings.items():
            *parents, name = key.split(".")
            if setting.active and parents[0] in sections:
                inner = reduce(lambda outer, parent: outer.setdefault(parent, {}), parents, table)
                inner[name] = setting.value
        return table

    def copy(self) -> "Proposal":
        """Return a draft that can be changed, and then kept or dropped."""
        return Proposal(dict(self.settings))

    def offer(self, files: Mapping[str, Path], why: str) -> None:
        """Mention some data files under one reason, without using them."""
        for place, (name, file) in enumerate(files.items()):
            self.settings[f"data.{name}"] = ProposedKey(file, "" if place else why, active=False)

    def load(self, **trial: Any) -> xr.Dataset:
        """The data as proposed so far, with any keys of `Data` on trial."""
        return Data(**self.section("data") | trial).load()
