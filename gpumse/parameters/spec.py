"""The frozen, validated values from which every model, procedure and study is built."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, ClassVar, Self, get_args

import numpy as np
import xarray as xr
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gpumse.errors import InputError, Key, suggest
from gpumse.parameters.alternatives import Each, from_array, from_table, is_grid, is_none
from gpumse.parameters.code import code_text
from gpumse.parameters.descriptions import describe_fields, type_words
from gpumse.parameters.display import as_call, as_html, given_fields
from gpumse.parameters.parameter import MODEL_DIMENSIONS, Parameter, is_number

_FOLDER: ContextVar[Path] = ContextVar("folder", default=Path())

Whole = Annotated[int, Field(strict=True, ge=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
FilePath = Annotated[Path, AfterValidator(lambda path: (_FOLDER.get() / path).absolute())]


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Read every `FilePath` validated inside as relative to a folder."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


class Spec(BaseModel):
    """A frozen value, any field of which may hold alternatives.

    Fields are annotated with the type of one alternative, which is what they hold once a `Grid`
    has picked a case. Bad input raises `InputError`.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True
    )

    def __init__(self, /, **fields: Any) -> None:
        known = type(self).model_fields
        unknown = [name for name in fields if name not in known]
        errors = [InputError(f"unknown key; {suggest(name, known)}", (name,)) for name in unknown]
        try:
            super().__init__(**{name: fields[name] for name in fields if name in known})
        except ValidationError as error:
            # A key that seems to be missing may be the one that is misspelt.
            errors += _problems(error, with_missing=not unknown)
        if errors:
            raise InputError.together(errors)
        if not _has_alternatives(self):
            self.check()

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """For `help`, since pydantic shows the fields only once the class has been used."""
        describe_fields(cls)
        empty = inspect.Parameter.empty
        keyword = inspect.Parameter.KEYWORD_ONLY
        defaults = {n: empty if f.is_required() else f.default for n, f in cls.model_fields.items()}
        cls.__signature__ = inspect.Signature(
            [inspect.Parameter(name, keyword, default=value) for name, value in defaults.items()]
        )

    def check(self) -> None:
        """Raise `InputError` where fields contradict each other. Runs once for every case."""

    def idle_keys(self) -> Iterable[tuple[Key, str]]:
        """Name the keys inside that nothing reads in this case, each with the cause and a cure.

        `refuse_idle_keys` refuses one that is given, if it is idle throughout the grid.
        Leave out the settings of a part that the user has switched off.
        """
        return ()

    def user_code(self) -> str:
        """The text of any code of the user's own on which this value depends."""
        return code_text(type(self))

    def file_content(self) -> str:
        """What it has read from a file of its own, and so is not in a study's text."""
        return ""

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})

    def __repr__(self) -> str:
        return as_call(type(self).__name__, dict(given_fields(self)))

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, dict(given_fields(self)))

    @field_validator("*", mode="wrap")
    @classmethod
    def _admit_alternatives(
        cls, value: Any, validate: Callable[[Any], Any], info: ValidationInfo
    ) -> Any:
        name = str(info.field_name)
        annotation = cls.model_fields[name].annotation
        validate = partial(_none_or_validated, validate, annotation)
        return _validated(value, validate, name, _admits(annotation, Parameter))


class Choice(Spec):
    """One of a family of interchangeable values, which a study file picks by `kind`.

    A direct subclass founds a family; its own subclasses join it by setting `kind`. A user's
    class that sets none has its own name, so that stored results can name it.
    """

    kind: ClassVar[str] = ""
    kinds: ClassVar[dict[str, type["Choice"]]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if Choice in cls.__bases__:
            cls.kinds = {}
        elif "kind" not in vars(cls) and cls.__module__.partition(".")[0] != "gpumse":
            cls.kind = cls.__name__
        if vars(cls).get("kind"):
            cls.kinds[cls.kind] = cls

    @model_validator(mode="wrap")
    @classmethod
    def _pick_kind(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        if isinstance(value, str):
            value = {"kind": value}
        if not isinstance(value, Mapping) or ("kind" not in value and Choice not in cls.__bases__):
            return validate(value)
        return cls.from_table(value)

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """The member of the family that the table's `kind` names."""
        fields = dict(table)
        kind = fields.pop("kind", None)
        members = {name: member for name, member in cls.kinds.items() if issubclass(member, cls)}
        if kind is None:
            raise InputError(f"is required; choose from {', '.join(members)}", ("kind",))
        if not isinstance(kind, str) or kind not in members:
            raise InputError(f"'{kind}' is unknown; {suggest(kind, members)}", ("kind",))
        return members[kind](**fields)


def _validated(value: Any, validate: Callable[[Any], Any], name: str, real: bool) -> Any:
    if is_grid(value):
        value = from_table(value, name)
    elif isinstance(value, xr.DataArray) and not real:
        is_labels = value.ndim == 1 and value.dims[0] in MODEL_DIMENSIONS
        value = value.values.tolist() if is_labels else from_array(value)
    elif isinstance(value, np.generic | np.ndarray) and not real:
        value = value.tolist()
    elif type(value) in (list, tuple) and not real:
        value = type(value)(v.item() if isinstance(v, np.generic) else v for v in value)
    if not isinstance(value, Each):
        try:
            return validate(value)
        except ValidationError as error:
            _refuse_inner_grid(value, name, error)
            raise
    if real and all(map(is_number, value.alternatives)):
        with suppress(ValidationError):  # one at a time is slow, but names the culprit
            return validate(_along_lanes(value, value.alternatives))
    options = []
    errors = []
    for label, option in zip(value.labels, value.alternatives, strict=True):
        try:
            options.append(_validated(option, validate, name, real))
        except ValidationError as error:
            errors.append(InputError.together(_problems(error)).under("each", label))
        except InputError as error:
            errors.append(error.under("each", label))
        if errors and is_number(option):  # a range would give one for each of its numbers
            break
    if errors:
        raise InputError.together(errors)
    if all(isinstance(option, Parameter) and not option.dims for option in options):
        return Parameter(_along_lanes(value, [float(option.values) for option in options]))
    return Each(value.dimension, value.labels, tuple(options))


def _along_lanes(grid: Each, numbers: Sequence[float]) -> xr.DataArray:
    """Real numbers need no cases of their own."""
    return xr.DataArray(list(numbers), coords={grid.dimension: list(grid.labels)})


def _refuse_inner_grid(value: Any, name: str, error: ValidationError) -> None:
    """One item of a plain table or list cannot vary alone, though the whole can."""
    items = dict(enumerate(value)) if isinstance(value, list | tuple) else value
    for at in error.errors()[0]["loc"][:1]:
        if isinstance(items, dict) and (is_grid(items.get(at)) or isinstance(items.get(at), Each)):
            cure = f"vary the whole, as in {name} = {{ each = {{ one = .., other = .. }} }}"
            raise InputError(f"cannot be a grid by itself; {cure}", (at,))


def may_be_absent(annotation: Any) -> bool:
    """Whether a field of this type may be None."""
    return NoneType in get_args(annotation)


def _none_or_validated(validate: Callable[[Any], Any], annotation: Any, value: Any) -> Any:
    """Read "none" as None, unless the word is one of the field's own values or is its text."""
    if not is_none(value):
        return validate(value)
    if not (may_be_absent(annotation) and _admits(annotation, Path)):
        with suppress(ValidationError):
            return validate(value)
    if not may_be_absent(annotation):
        expected = type_words(annotation, name=_kinds_or_table)
        raise InputError(f'cannot be "none", as it cannot be absent; expected {expected}')
    return validate(None)


def _kinds_or_table(cls: type) -> str:
    kinds = getattr(cls, "kinds", {}).items()
    return " or ".join(f'"{kind}"' for kind, one in kinds if issubclass(one, cls)) or "table"


def _admits(annotation: Any, cls: type) -> bool:
    return annotation is cls or any(_admits(part, cls) for part in get_args(annotation))


def _has_alternatives(value: object) -> bool:
    if isinstance(value, Spec):
        value = dict(value)
    if isinstance(value, dict):
        value = tuple(value.values())
    if isinstance(value, tuple):
        return any(map(_has_alternatives, value))
    return isinstance(value, Each)


def _problems(error: ValidationError, with_missing: bool = True) -> list[InputError]:
    """Return the first problem of each field, and any other that is an error of gpumse's own.

    Pydantic reports a value once for each type that it might have had.
    """
    found: dict[Key, InputError] = {}
    for problem in error.errors():
        is_ours = isinstance(problem.get("ctx", {}).get("error"), InputError)
        if with_missing or problem["type"] != "missing":
            found.setdefault(problem["loc"] if is_ours else problem["loc"][:1], _problem(problem))
    return list(found.values())


def _problem(problem: Mapping[str, Any]) -> InputError:
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.under(*problem["loc"])
    if problem["type"] == "missing":
        return InputError("is required; add it", problem["loc"])
    if isinstance(given := problem["input"], type) and issubclass(given, Spec):
        return InputError(f"is a class; write {given.__name__}(...)", problem["loc"])
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    message = re.sub(r"^Tuple | after validation.*| or instance of \w+", "", message)
    message = message.replace("tuple", "list").replace("dictionary", "table")
    shown = re.sub(r"\n *", " ", repr(given))[:60]
    return InputError(f"{message}, but is {shown}", problem["loc"])
