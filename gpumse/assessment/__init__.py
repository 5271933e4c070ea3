"""Stock assessment: the `Method` protocol, the methods, and the jobs that run them."""

from gpumse.assessment.assess import assess
from gpumse.assessment.inputs import BiomassIndex, Fit, Inputs, Layout, Series, Settings
from gpumse.assessment.method import Accepts, Method
from gpumse.assessment.prepare import Prepared, prepare
from gpumse.assessment.retrospective import retrospective
from gpumse.assessment.vpa.adapt import Adapt
from gpumse.assessment.vpa.laurec_shepherd import LaurecShepherd
from gpumse.assessment.vpa.untuned import Vpa
from gpumse.assessment.vpa.xsa import Xsa

__all__ = [
    "Accepts",
    "Adapt",
    "BiomassIndex",
    "Fit",
    "Inputs",
    "LaurecShepherd",
    "Layout",
    "Method",
    "Prepared",
    "Series",
    "Settings",
    "Vpa",
    "Xsa",
    "assess",
    "prepare",
    "retrospective",
]
