import numpy as np
import pytest

from benchmarks.paper import allowed_shortfall, paper_settings, run_setting


@pytest.mark.parametrize("setting", paper_settings()[1::26], ids=lambda each: str(each[:5]))
def test_a_slice_of_the_papers_simulations(setting):
    aris = [trial.ari for trial in run_setting("emem", 20, setting)]
    assert np.mean(aris) >= setting.ari - allowed_shortfall(setting, aris)
