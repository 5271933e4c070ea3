"""Builds CUDA sources for the host, in NVRTC's place, and keeps the results on disk."""

import ctypes
import hashlib
import importlib.metadata
import os
import re
import subprocess
import tempfile
from pathlib import Path

import platformdirs
from filelock import FileLock

HERE = Path(__file__).parent
_COMPILER = ("g++", "-std=c++17", "-fPIC", "-pipe", "-w", "-fpermissive", "-fno-gnu-unique")
_KERNEL = re.compile(r"(?:__global__|ENTRY)\s+void\s+(\w+)\s*\(")
_DYNAMIC_SHARED = re.compile(r"extern\s+__shared__\s+([\w ]+?)\s+(\w+)\[\];")
_CUPY_HEADER = re.compile(r"#include <cupy/(complex|carray|atomics)\.cuh>")


class Builder:
    def __init__(self, nvrtc):
        import cupy

        self._nvrtc = nvrtc
        self._command = (*_COMPILER, f"-I{Path(cupy.__file__).parent / '_core' / 'include'}")
        self._folder = _cache_folder()
        self._prelude = self._folder / "device.h"
        scheduler = self._folder / "scheduler.so"
        with FileLock(self._folder / "lock"):
            if not scheduler.exists():
                self._prelude.write_text((HERE / "device.h").read_text())
                self._build(self._folder / "device.h.gch", "", "-xc++-header", self._prelude)
                self._build(scheduler, "", "-O2", "-shared", HERE / "scheduler.cpp")
        ctypes.CDLL(str(scheduler), ctypes.RTLD_GLOBAL)

    def compile(self, source, options, arch, filename, name_expressions, *rest):
        """Returns a library's path where CuPy expects a binary, and the names of its kernels."""
        templates = {name: f"kernel{i}" for i, name in enumerate(sorted(name_expressions or ()))}
        text = _for_host(source, templates or {name: name for name in _KERNEL.findall(source)})
        defines = [option for option in options if option.startswith("-D")]
        library = self._folder / f"{_digest(text, *options)}.so"
        if not library.exists():
            if "namespace gpumse" in source:  # CuPy's own kernels need no such proof
                hurried = (*options, "--Ofast-compile=max")
                self._nvrtc(source, hurried, arch, filename, name_expressions, *rest)
            flags = ["-shared", "-nostdlib", "-include", self._prelude, *defines]
            self._build(library, text, *flags, "-xc++", "-", "-lgcc")
        ctypes.PyDLL(str(library))  # a missing symbol can be raised here, but not in a callback
        return str(library).encode(), templates

    def _build(self, target, text, *flags):
        with tempfile.TemporaryDirectory(dir=self._folder) as private:
            built = Path(private, target.name)
            command = [*self._command, *flags, "-o", built]
            done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
            if done.returncode:
                raise RuntimeError(f"extend {HERE}/device.h to build this:\n{done.stderr[:3000]}")
            built.replace(target)


def _for_host(source, kernels):
    """The source, with an entry point for each kernel that runs it over a grid."""
    source = _CUPY_HEADER.sub("", source)
    source = _DYNAMIC_SHARED.sub(r"\1* \2 = (\1*)standin::dynamic_shared;", source)
    cooperates = int("__sync" in source or "__shfl" in source)
    entries = (
        f'extern "C" void standin_{name}(const unsigned* shape, void** arguments) {{\n'
        f"    auto thread = [](void** a) {{ standin::call(&{expression}, a); }};\n"
        f"    standin::run_grid(shape, thread, arguments, {cooperates});\n"
        "}"
        for expression, name in kernels.items()
    )
    return "\n".join([source, "namespace gpumse {}", "using namespace gpumse;", *entries])


def _cache_folder():
    compiler = subprocess.check_output([_COMPILER[0], "--version"], text=True)
    sources = [(HERE / name).read_text() for name in ("builder.py", "device.h", "scheduler.cpp")]
    versions = map(importlib.metadata.version, ("cupy-cuda13x", "nvidia-cuda-nvrtc"))
    root = os.environ.get("GPUMSE_CACHE") or platformdirs.user_cache_dir("gpumse")
    folder = Path(root, f"standin-{_digest(compiler, *sources, *versions)}")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _digest(*parts):
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:24]
