"""Whether the closed loop's speed holds for stocks other than the benchmarks' cod."""

from functools import partial
from typing import NamedTuple

import gpumse as gm
from benchmarks import advice_rule
from benchmarks.peers import cod as constants
from benchmarks.stocks import MULTIANNUAL_TAC, cod, simulate
from benchmarks.timing import Contender, race, show


class Case(NamedTuple):
    stock: gm.Stock
    f_target: float = advice_rule.F_TARGET
    trigger: float = advice_rule.TRIGGER
    target_ssb: float = constants.TARGET


def cases() -> dict[str, Case]:
    stock = cod(f=advice_rule.EFFORT, scale="multiplier")
    domed = stock.replace(
        natural_mortality=[1.1, 0.7, 0.5, 0.4, 0.35, 0.3, 0.3],
        selectivity=[0.02, 0.1, 0.35, 0.7, 1, 1, 0.6],
    )
    curves = {
        "Beverton-Holt": gm.BevertonHolt(a=3500, b=4000),
        "Ricker": gm.Ricker(a=0.4, b=4e-5),
    }
    return {
        "cod": Case(stock),
        "high F": Case(stock, 0.9, 5000, 10_000),
        "high M, domed selectivity": Case(domed, 0.35, 2000, 4000),
        **{
            name: Case(stock.replace(recruitment=stock.recruitment.replace(curve=curve)))
            for name, curve in curves.items()
        },
        "fishing before spawning": Case(
            stock.replace(f_before_spawning=0.25, m_before_spawning=0.25)
        ),
    }


def contender(stock: gm.Stock, procedure: gm.Procedure, years: int, replicates: int) -> Contender:
    run = partial(simulate, stock, procedure, years, "native", 64, replicates)
    return Contender(run, years * replicates)


def main() -> None:
    advised = {}
    multiannual = {}
    for name, case in cases().items():
        procedure = advice_rule.procedure(case.f_target, case.trigger)
        advised[name] = contender(case.stock, procedure, advice_rule.YEARS, 160_000)
        rule = MULTIANNUAL_TAC.rule.replace(target_ssb=case.target_ssb)
        multiannual[name] = contender(case.stock, MULTIANNUAL_TAC.replace(rule=rule), 200, 16_000)
    show("The advice rule, fused", "replicate-years", race(advised, rounds=4), "cod")
    show("A multi-annual TAC, fused", "replicate-years", race(multiannual, rounds=4), "cod")


if __name__ == "__main__":
    main()
