"""Writing a commented study for a data set."""

import json
import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpumse.errors import GpumseError
from gpumse.study.init.guesses import propose
from gpumse.study.init.proposal import Proposal, ProposedKey

_WIDTH = 100
_YEARS = 20
_INTRODUCTION = """\
# Written by gpumse init. Run it with: gpumse run STUDY.toml --out results
# Each GUESS is a choice that the files could not settle. Check it, then take it out of `guesses`.
"""


def write_study(data: Path, out: Path) -> list[str]:
    """Write a study that tunes the ICES advice rule, and return the keys that are guesses."""
    if os.path.lexists(out):
        raise GpumseError(f"{out} exists, and init never overwrites; name a new file")
    proposal = propose(data)
    _add_management(proposal)
    guesses = [key for key, setting in proposal.settings.items() if setting.guess]
    folder = data.resolve() if data.is_dir() else data.resolve().parent
    top = {"kind": "tuning", "title": f"The advice rule for {folder.name}", "years": _YEARS}
    lines = [f"{key} = {_toml(value, out)}" for key, value in top.items()]
    lines += ["guesses = [", *(f"    {_toml(key, out)}," for key in guesses), "]"]
    text = _INTRODUCTION + "\n".join([*lines, *_sections(proposal, out), ""])
    try:
        content = text.encode()
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise GpumseError(f"cannot write {out}: {error.strerror}") from None
    except UnicodeError:
        raise GpumseError("a study is UTF-8, and a file's name is not; rename it") from None
    return guesses


def _add_management(proposal: Proposal) -> None:
    first = proposal.first_year
    step = proposal.f_step
    why = "ICES's cycle: advice given in one year rests on the year before, and sets the next TAC."
    proposal.settings["procedure.data_lag"] = ProposedKey(1, why)
    proposal.settings["procedure.advice_lag"] = ProposedKey(1)
    noise = {"kind": "lognormal", "sigma": 0.2, "rho": 0.5, "centre": "median"}
    why = "an unbiased but persistent error stands in for each year's assessment"
    proposal.guess("procedure.estimator", {"kind": "short_cut", "noise": noise}, why)
    targets = {"from": 0, "to": float(f"{10 * step:.6g}"), "by": step}
    ratios = {"from": 1, "to": 2, "by": 0.25, "dimension": "trigger_ratio"}
    windows = {"short": (0, 4), "medium": (5, 9), "long": (10, _YEARS - 1)}
    names = ["prob3", "prob1", "median_landings", "median_ssb", "catch_variability"]
    proposal.settings |= {
        "procedure.rule.kind": ProposedKey("advice_rule", "F = f_target x min(1, SSB / trigger)."),
        "procedure.rule.f_target": ProposedKey(
            targets, "No fishing, at 0, is the least risk there is."
        ),
        "procedure.rule.trigger": ProposedKey({"point": "btrigger", "times": ratios}),
        "procedure.rule.limit": ProposedKey({"point": "blim"}),
        "statistics.limit": ProposedKey({"point": "blim"}),
        "statistics.names": ProposedKey(names),
        "statistics.windows": ProposedKey(
            {name: [first + start, first + end] for name, (start, end) in windows.items()}
        ),
        "tuning.maximise": ProposedKey(
            "median_landings",
            "The grid above is searched and refined, and the winner tried on fresh random numbers. "
            "To evaluate the grid alone, remove this section and the line with kind at the top.",
        ),
        "tuning.window": ProposedKey("long"),
        "tuning.subject_to": ProposedKey(
            [{"statistic": "prob3", "window": "long", "at_most": 0.05}]
        ),
        "run.replicates": ProposedKey(proposal.replicates),
        "run.seed": ProposedKey(1),
    }


def _sections(proposal: Proposal, out: Path) -> Iterator[str]:
    by_section: dict[str, dict[str, ProposedKey]] = {}
    for key, setting in proposal.settings.items():
        section, _, name = key.rpartition(".")
        by_section.setdefault(section, {})[name] = setting
    for section, settings in by_section.items():
        yield f"\n[{section}]"
        for name, setting in settings.items():
            yield from _comment(f"GUESS: {setting.why}." if setting.guess else setting.why)
            yield f"{'' if setting.active else '# '}{name} = {_toml(setting.value, out)}"


def _comment(text: str) -> list[str]:
    plain = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(plain, _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _toml(value: Any, out: Path) -> str:
    """A value as one line of TOML, with paths relative to the study."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item, out)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(_toml(item, out) for item in value) + "]"
    if isinstance(value, Path):
        value = _from_study(value.parent.resolve() / value.name, out.parent.resolve()).as_posix()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _from_study(path: Path, folder: Path) -> Path:
    """A path relative to a folder, so that both can move; whole if they share only a root."""
    shared = path.parts[:2] == folder.parts[:2]
    return Path(os.path.relpath(path, folder)) if shared else path
