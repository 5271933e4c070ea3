"""The transition study of examples/north_sea_cod.toml, one case at a time."""

import gpumse as gm
from gpumse.parameters import Grid
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study

JOB = read_study(EXAMPLES / "north_sea_cod.toml").job


def simulate(level, blends=None, reference="fmax", job=JOB, **options):
    case = Grid.select(job, {"error_level": level, "reference": reference})
    procedure = case.procedure
    if blends is not None:
        procedure = procedure.replace(rule=procedure.rule.replace(blend=gm.each("blend", blends)))
    options = {"years": 30, "replicates": 1000, "save": ["catch"], "workers": 1} | options
    stock = options.pop("stock", case.stock)
    return gm.simulate(stock, procedure, statistics=case.statistics, **options)
