import numpy as np
import pytest
from studies import QUICK_FIT, simulated

import cnblocks as cnb


@pytest.fixture(autouse=True)
def _one_core(monkeypatch):
    """Helpers take seconds to start, so only the tests of those have any."""
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def _study():
    study = simulated(3, 90, 1200, replicating=0.15, missegregations=0.5)
    study = study[np.random.default_rng(0).permutation(study.n_obs)].copy()
    study.obs["day"] = np.arange(study.n_obs) % 3 * 10
    study.obs["treatment"] = np.where(study.obs["patient"] == "P3", "placebo", "drug")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        cnb.tl.run(study, batch_key="patient", **QUICK_FIT)
    return study


@pytest.fixture
def study(_study):
    """Three patients, whose cells are shuffled, with all that `tl.run` writes."""
    return _study.copy()
