"""Optuna's own test cases for samplers."""

import optuna
import pytest
from optuna.testing import pytest_samplers as cases
from optuna.trial import TrialState

from mmbo_tune import JointPosteriorSampler, MultimodalSampler

SAMPLERS = {
    "multimodal": lambda: MultimodalSampler(seed=0),
    "multimodal without start-up": lambda: MultimodalSampler(seed=0, n_startup_trials=0),
    "paper": lambda: JointPosteriorSampler(
        threshold=0, epsilon=0.1, min_distance=0.01, grid_size=12, n_startup_trials=1, seed=0
    ),
}


@pytest.fixture(params=SAMPLERS)
def any_sampler(request):
    return SAMPLERS[request.param]


class TestContract(cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase):
    @pytest.fixture
    def sampler(self, any_sampler):
        return any_sampler

    @cases.parametrize_suggest_method("x")
    def test_single_parameter_objective(self, sampler, suggest_method_x):
        """Optuna expects ten trials of any space. Ours stop once every setting has had one."""
        study = optuna.create_study(sampler=sampler())
        study.optimize(suggest_method_x, n_trials=10)
        choices = getattr(study.trials[0].distributions["x"], "choices", range(10))
        assert len(study.trials) == len({t.params["x"] for t in study.trials}) == len(choices)
        assert all(trial.state == TrialState.COMPLETE for trial in study.trials)


class TestOneObjective(cases.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return SAMPLERS["paper"]


class TestSeveralObjectives(cases.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return SAMPLERS["multimodal without start-up"]
