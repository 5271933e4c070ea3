from tests.assessment.monte_carlo.test_study import run  # noqa: F401
from tests.study.kinds.test_with_stock import study  # noqa: F401
