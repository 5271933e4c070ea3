"""A stock of the right shape, for a study that is only checked or measured."""

from dataclasses import replace
from typing import Any

from gpumse.conditioning.builder import BuiltModel, ModelBuilder
from gpumse.conditioning.uncertainty import monte_carlo_job, study_keys
from gpumse.ensemble import Run, rehearse
from gpumse.parameters import Each, Grid

PERTURBED_FIRST = "Before that, each replicate gets an assessment of its own to start from."


class UnperturbedBuilder(ModelBuilder):
    """Checks an `[uncertainty]`, but starts from the best estimate in place of its assessments."""

    def __init__(self, builder: ModelBuilder) -> None:
        super().__init__(dict(builder.spec), builder.methods, builder.run)

    def build(self, run: Run, client: Any, start_matters: bool = True) -> BuiltModel:
        spec = self.spec
        if spec.data is None or spec.assessment is None or spec.uncertainty is None:
            return super().build(run, client, start_matters)
        certain = ModelBuilder(dict(spec) | {"uncertainty": None}, self.methods, self.run)
        built = certain.build(run, client, start_matters)
        with study_keys():
            job = monte_carlo_job(spec.data, spec.assessment, spec.uncertainty, None)
            rehearse(job, Run(replicates=1, backend=self.backend))
        stock: Any = built.stock
        for dim, labels in Grid.of(spec).labels.items():
            if dim not in Grid.of(stock).labels:
                stock = Each(dim, tuple(labels), (stock,) * len(labels))
        return replace(built, stock=stock)
