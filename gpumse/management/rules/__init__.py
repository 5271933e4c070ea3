"""The stage that decides. A rule that is listed here is public, and a study file may name it."""

from gpumse.management.rules.base import ConstantCatch as ConstantCatch
from gpumse.management.rules.base import ConstantF as ConstantF
from gpumse.management.rules.escapement import Escapement as Escapement
from gpumse.management.rules.hockey_stick import AdviceRule as AdviceRule
from gpumse.management.rules.hockey_stick import HockeyStickRule as HockeyStickRule
from gpumse.management.rules.index import IndexRule as IndexRule
from gpumse.management.rules.multiannual_tac import MultiannualTac as MultiannualTac
from gpumse.management.rules.replanning import Replanning as Replanning
from gpumse.management.rules.transition import Transition as Transition
