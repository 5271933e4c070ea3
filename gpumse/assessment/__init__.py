"""Stock assessment: the `Method` protocol, the methods, and the jobs that run them."""

from gpumse.assessment.assess import assess as assess
from gpumse.assessment.inputs import Accepts as Accepts
from gpumse.assessment.inputs import Fit as Fit
from gpumse.assessment.inputs import Inputs as Inputs
from gpumse.assessment.inputs import Layout as Layout
from gpumse.assessment.inputs import Series as Series
from gpumse.assessment.inputs import Settings as Settings
from gpumse.assessment.leave_one_out import leave_one_out as leave_one_out
from gpumse.assessment.method import Method as Method
from gpumse.assessment.prepare import Prepared as Prepared
from gpumse.assessment.prepare import prepare as prepare
from gpumse.assessment.retrospective import retrospective as retrospective
from gpumse.assessment.state_space.method import StateSpace as StateSpace
from gpumse.assessment.vpa.adapt import Adapt as Adapt
from gpumse.assessment.vpa.laurec_shepherd import LaurecShepherd as LaurecShepherd
from gpumse.assessment.vpa.untuned import Vpa as Vpa
from gpumse.assessment.vpa.xsa import Xsa as Xsa
