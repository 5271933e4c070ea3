"""A field's docstring is its description, and `help` shows it."""

import linecache
import pickle
import pydoc
from typing import Annotated, Literal

import cloudpickle
import pytest
from pydantic import Field

from gpumse.parameters import Count, FilePath, Parameter, Share, Spec, Values, Whole
from gpumse.parameters.descriptions import type_words

SOURCE = '''\
class Net(
    Spec,
):
    """A net."""

    mesh: Count = 80
    """Mesh size, in mm."""

    @property
    def gap(self):
        return self.mesh / 2
'''


class Gear(Spec):
    """Something to fish with."""

    retained: Share
    """The share that is kept.

    The rest is discarded.
    """
    lost: Share = 0.1  # a comment
    """The share that is lost."""
    undescribed: int = 1

    def check(self):
        """Not a field's."""


class Trawl(Gear):
    lost: Share = 0.2
    doors: Count = Field(2, description="How many doors.")


def descriptions(spec):
    return {name: field.description for name, field in spec.model_fields.items()}


def test_descriptions_are_inherited_even_with_a_new_default():
    assert descriptions(Trawl) == {
        "retained": "The share that is kept.\n\nThe rest is discarded.",
        "lost": "The share that is lost.",
        "undescribed": None,
        "doors": "How many doors.",
    }


def test_help_shows_type_default_and_description():
    shown = " ".join(pydoc.render_doc(Trawl, renderer=pydoc.plaintext).replace("|", "").split())
    assert "retained: number (at least 0, at most 1); required The share that is kept." in shown
    assert "lost: number (at least 0, at most 1); by default 0.2 The share that is lost." in shown
    assert shown.count("Fields:") == 1


def test_a_class_within_a_function_keeps_its_descriptions_on_a_worker():
    @(lambda cls: cls)
    class Pot(Spec):
        soak: Count = 1
        """Days in the water."""

    copy = pickle.loads(cloudpickle.dumps(Pot))
    assert descriptions(copy) == {"soak": "Days in the water."}
    assert copy.__doc__.count("Days in the water.") == 1


@pytest.mark.parametrize("as_notebook", [True, False])
def test_a_class_without_a_file(as_notebook, monkeypatch):
    if as_notebook:  # IPython keeps each cell's source so
        entry = (len(SOURCE), None, SOURCE.splitlines(keepends=True), "<cell 1>")
        monkeypatch.setitem(linecache.cache, "<cell 1>", entry)
    names = {"Spec": Spec, "Count": Count, "__name__": "__main__"}
    exec(compile(SOURCE, "<cell 1>", "exec"), names)
    assert names["Net"](mesh=100).gap == 50
    assert descriptions(names["Net"]) == {"mesh": "Mesh size, in mm." if as_notebook else None}


def test_defining_a_class_calls_no_factory():
    def count():
        pytest.fail("called")

    class Line(Spec):
        hooks: int = Field(default_factory=count)

    assert "by default count()" in Line.__doc__


@pytest.mark.parametrize(
    ("annotation", "words"),
    [
        (Annotated[Count, Field(ge=3, lt=10_000)], "whole number (at least 3, below 10,000)"),
        (
            Annotated[Parameter, Values(("age", "year"), above=0)],
            "number (above 0, by age or year)",
        ),
        (dict[str, tuple[Whole, Whole]] | None, "table of pairs of whole numbers (at least 0)"),
        (Annotated[tuple[FilePath, ...], Field(min_length=1)], "list of paths (length at least 1)"),
        (int | Literal["earliest"], 'whole number or "earliest"'),
        (Gear | None, "Gear"),
    ],
)
def test_a_type_in_words(annotation, words):
    assert type_words(annotation) == words
