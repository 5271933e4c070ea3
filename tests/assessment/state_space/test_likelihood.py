"""The likelihood and its gradient under every option, on each backend."""

import numpy as np
import pytest

from gpumse.assessment.state_space.kernel import scratch_rows, solve
from gpumse.compute import get_backend
from gpumse.compute.native import NativeBackend
from tests.assessment.state_space.definition import Definition
from tests.assessment.state_space.models import OPTIONS, Probe

every_option = pytest.mark.parametrize("option", OPTIONS)


@every_option
def test_it_is_the_laplace_approximation_of_the_definition(option):
    probe = Probe(option, get_backend("native", 64))
    found = probe.at(probe.parameters)
    named = dict(zip(probe.design.names, probe.parameters[:, 0], strict=True))
    value, slope = Definition(probe.data, OPTIONS[option], named).laplace(found.states[..., 0])
    assert slope < 1e-5
    assert found.negative_log_likelihood[0] == pytest.approx(value, abs=1e-6)


@every_option
def test_the_gradient_agrees_with_finite_differences(option, backend_name):
    probe = Probe(option, get_backend(backend_name, 64))
    steps = 1e-5 * np.eye(len(probe.parameters))
    up, down = (probe.at(probe.parameters + s).negative_log_likelihood for s in (steps, -steps))
    gradient = probe.at(probe.parameters).gradient[:, 0]
    assert abs(gradient).max() > 0.1
    np.testing.assert_allclose(gradient, (up - down) / 2e-5, rtol=1e-6, atol=1e-6)


@every_option
def test_the_twin_takes_the_same_steps(option):
    """The first is by the average information, and the second after a BFGS update."""
    probe = Probe(option, get_backend("native", 64))
    arguments = probe.cold | {"most_steps": 2, "state_tolerance": 1e-9}
    ours, twins = (solve(get_backend(name, 64), arguments) for name in ("native", "numpy"))
    for got, expected in zip(ours, twins, strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("option", ["defaults", "unstructured", "levels"])
def test_the_kernel_stays_within_the_scratch_that_is_counted(option, monkeypatch):
    probe = Probe(option, get_backend("native", 64))
    allocate = NativeBackend.scratch
    taken = []

    def with_a_margin(self, rows, lanes, tile):
        taken.append((rows, allocate(self, rows + 500, lanes, tile)))
        taken[-1][1][:] = 12345
        return taken[-1][1]

    monkeypatch.setattr(NativeBackend, "scratch", with_a_margin)
    solve(probe.backend, probe.cold)
    ((rows, scratch),) = taken
    used = np.flatnonzero((scratch != 12345).any(axis=1)).max() + 1
    assert rows - 50 < used <= rows


def test_scratch_is_linear_in_the_years():
    sizes = {"AGES": 8, "F_STATES": 7, "cell_count": 90, "pool_count": 37, "correlation_count": 1}
    sizes |= {"residual_count": 37, "term_count": 45, "parameter_count": 18}
    rows = [scratch_rows(sizes | {"state_years": years}) for years in (50, 100, 150)]
    assert rows[2] - rows[1] == rows[1] - rows[0]
