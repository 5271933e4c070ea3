"""What the two compiled backends share: the compile memo and the order of arguments."""

import threading
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from gpumse.compute.backend import Backend
from gpumse.compute.kernel import Array, Kernel, Sizes
from gpumse.compute.source import constants, entry_name, source


class CompiledBackend(Backend):
    _compiling: ClassVar[threading.Lock] = threading.Lock()
    _size: ClassVar[Any] = np.int64
    _flag: ClassVar[Any] = np.int32

    def __init__(self, precision: int) -> None:
        super().__init__(precision)
        self._functions: dict[tuple[Kernel, tuple[tuple[str, int], ...]], Any] = {}

    @abstractmethod
    def _compile(self, text: str, name: str) -> Any: ...

    def _function(self, kernel: Kernel, sizes: Sizes) -> Any:
        key = kernel, constants(sizes)
        if key not in self._functions:
            with self._compiling:
                if key not in self._functions:
                    text = source(kernel, sizes, self.precision)
                    self._functions[key] = self._compile(text, entry_name(kernel))
        return self._functions[key]

    def _allocate(self, kernel: Kernel, sizes: Sizes, lanes: int) -> tuple[Array, ...]:
        return tuple(
            self.xp.empty((*declared.shape(sizes), lanes), declared.dtype or self.dtype)
            if declared.has_lanes
            else self.xp.zeros(declared.shape(sizes), declared.dtype)
            for declared in kernel.outputs.values()
        )

    def _in_order(
        self, kernel: Kernel, inputs: dict[str, Any], rest: list[Array], sizes: Sizes, lanes: int
    ) -> list[Any]:
        """The entry point's arguments. `rest` is the outputs, then scratch."""
        size = self._size
        flag = self._flag
        passed = self._passed
        arguments = [size(lanes)]
        for name, declared in kernel.inputs.items():
            arguments.append(passed(inputs[name]))
            if declared.has_lanes:
                arguments.append(flag(inputs[name].shape[-1] != lanes))
        arguments += map(passed, rest)
        arguments += [size(sizes[name]) for name in sorted(sizes) if not name.isupper()]
        return arguments

    @staticmethod
    def _passed(value: Array) -> Any:
        """An array or a real scalar, as the compiled function takes it."""
        return value
