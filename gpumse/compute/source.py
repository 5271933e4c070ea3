"""A kernel's whole source text, the same for the host compiler and for NVRTC.

Headers are pasted in rather than included, because compile caches key on the text alone.
"""

import re
from pathlib import Path

from gpumse.compute.kernel import Kernel, Scalar, Sizes
from gpumse.resources import KERNELS


def entry_name(kernel: Kernel) -> str:
    """The name of the compiled function, by which a profiler tells the kernels apart."""
    return f"launch_{kernel.name}"


def constants(sizes: Sizes) -> tuple[tuple[str, int], ...]:
    """The sizes that are fixed at compile time."""
    return tuple(sorted(item for item in sizes.items() if item[0].isupper()))


def source(kernel: Kernel, sizes: Sizes, precision: int) -> str:
    headers = _paste(KERNELS / kernel.header, set())
    return "\n".join(
        [
            f"#define PRECISION {precision}",
            f"#define VECTORS {kernel.vectors}",
            *(f"constexpr int {name} = {size};" for name, size in constants(sizes)),
            headers,
            _entry_point(kernel, sizes, _parameter_names(kernel, headers)),
        ]
    )


def _paste(header: Path, seen: set[str]) -> str:
    if header.name in seen:
        return ""
    seen.add(header.name)
    lines = [f'#line 1 "{header.name}"']
    for number, line in enumerate(header.read_text(encoding="utf-8").splitlines(), start=1):
        if included := re.fullmatch(r'#include "(.+)"', line):
            lines += [_paste(KERNELS / included[1], seen), f'#line {number + 1} "{header.name}"']
        else:
            lines.append("" if line == "#pragma once" else line)
    return "\n".join(lines)


def _parameter_names(kernel: Kernel, headers: str) -> list[str]:
    found = re.search(rf"\bvoid {kernel.name}\(([^)]*)\)", re.sub(r"//.*", "", headers))
    if found is None:
        raise TypeError(f"{kernel.header} has no function {kernel.name}")
    return [parameter.split()[-1] for parameter in found[1].split(",")]


def _entry_point(kernel: Kernel, sizes: Sizes, wanted: list[str]) -> str:
    """Takes its arguments in the order in which `CompiledBackend` passes them."""
    parameters, views = _arguments(kernel)
    for name in sorted(name for name in sizes if not name.isupper()):
        parameters.append(f"Size {name}_")
        views[name] = f"{name}_"
    unmatched = (set(wanted) - set(views)) | ({*kernel.inputs, *kernel.outputs} - set(wanted))
    if unmatched:
        raise TypeError(f"{kernel.name}: header and declaration differ in {sorted(unmatched)}")
    return (
        '#line 1 "entry point"\n'
        "namespace gpumse {\n"
        f"ENTRY void {entry_name(kernel)}(Size lanes, {', '.join(parameters)}) {{\n"
        "    for_each_lane(lanes, [&](Size lane, int covered) {\n"
        f"        {kernel.name}({', '.join(views[name] for name in wanted)});\n"
        "    });\n"
        "}\n"
        "}\n"
    )


def _arguments(kernel: Kernel) -> tuple[list[str], dict[str, str]]:
    """The entry point's array parameters, and what the kernel sees of each."""
    parameters = []
    views = {}
    for name, declared in kernel.inputs.items():
        if declared.has_lanes:
            parameters.append(f"const {declared.ctype}* {name}_, int {name}_shared")
            views[name] = f"Input<{declared.ctype}>({name}_, {name}_shared, lane, lanes)"
        else:
            pointer = "" if isinstance(declared, Scalar) else "*"
            parameters.append(f"const {declared.ctype}{pointer} {name}_")
            views[name] = f"{name}_"
    for name, declared in kernel.outputs.items():
        parameters.append(f"{declared.ctype}* {name}_")
        if declared.has_lanes:
            views[name] = f"Output<{declared.ctype}>({name}_, lane, lanes)"
        else:
            views[name] = f"Counters{{{name}_, covered}}"
    for name in kernel.scratch:
        parameters.append(f"real* {name}_")
        views[name] = f"Scratch({name}_, lane, lanes)"
    return parameters, views
