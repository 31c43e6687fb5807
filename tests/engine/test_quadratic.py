"""The optimiser's compiled pieces, against the optimality conditions, SciPy and the textbook."""

import numpy as np
import pytest
from scipy.optimize import linprog

from longvol.inference.optimize.quadratic import nearest_feasible, update_metric


def some_metric(rng, size):
    root = rng.normal(size=(size + 2, size)) * 10 ** rng.uniform(-2, 2, size)
    return root.T @ root


def test_each_step_meets_the_optimality_conditions_or_no_step_is_feasible():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(300):
        size, count = rng.integers(1, 9), rng.integers(1, 14)
        metric, target = some_metric(rng, size), rng.normal(size=size)
        normals = rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.7)
        margins = rng.normal(0.5, 1, count) * (rng.random(count) < 0.6)
        # Twins and sums of conditions are what the real constraints have at their corners.
        normals = np.vstack([normals, normals[0], normals[0] + normals[-1]])
        margins = np.append(margins, [margins[0], margins[0] + margins[-1]])
        feasible = linprog(np.zeros(size), -normals, margins, bounds=(None, None)).status == 0
        outcomes.append(feasible)
        if not feasible:
            with pytest.raises(np.linalg.LinAlgError):
                nearest_feasible(metric, target, normals, margins)
            continue
        step, multipliers = nearest_feasible(metric, target, normals, margins)
        slack, pull = margins + normals @ step, metric @ (step - target)
        assert slack.min() > -1e-6
        assert multipliers.min() > -1e-9
        assert np.abs(slack[multipliers > 0]).max(initial=0) < 1e-6
        assert multipliers @ normals == pytest.approx(pull, abs=1e-6 * (1 + np.abs(pull).max()))
    assert 0.3 < np.mean(outcomes) < 0.95


@pytest.mark.parametrize("agreement", [1.7, 0.3, 0.1, -2])
def test_the_updated_metric_has_the_curvature_that_was_met_or_a_fifth_of_the_old(agreement):
    rng = np.random.default_rng(1)
    metric, move, out = some_metric(rng, 5), rng.normal(size=5), np.empty((6, 5))
    update_metric(metric, move, agreement * metric @ move, out)
    assert out[:5] @ move == pytest.approx(max(agreement, 0.2) * metric @ move)
    assert np.linalg.eigvalsh(out[:5]).min() > 0
