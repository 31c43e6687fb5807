import numpy as np
import pytest

import longvol as lv
from longvol.inference.estimate.profile import Profile, profile_d
from longvol.inference.verdict.hypotheses import BOTH, MEMORY

HALF_CHI_SQUARE = 3.841459 / 2
REGIMES = {"switching": ("omega", "theta", "gamma", "beta"), "min_stay": 0.95}


@pytest.mark.parametrize(("name", "options"), [(MEMORY, {}), (BOTH, REGIMES)])
def test_fits_with_d_held_at_the_ends_fall_by_the_critical_amount(nasdaq_search, name, options):
    sample, peak = nasdaq_search.sample, nasdaq_search.maxima(MEMORY)[name]
    profile = profile_d(nasdaq_search.specs[name], sample, [peak.point], 0.05)
    top = profile.highest - len(sample) * np.log(sample.scale)
    assert profile.connected
    assert profile.complete
    for end in profile.interval:
        held = lv.fit(sample.returns, name, news_limit=10, fixed={"phi": 0, "d": end}, **options)
        assert top - held.loglikelihood == pytest.approx(HALF_CHI_SQUARE, abs=0.1)


def curve(d, values):
    return Profile(np.array(d), np.array(values), 0.0, {}, 2.0)


def test_a_parabola_gives_the_wald_interval():
    d = np.linspace(0, 1, 11)
    assert curve(d, -0.5 * ((d - 0.5) / 0.07) ** 2).interval == pytest.approx((0.36, 0.64))


def test_the_interval_spans_separate_peaks():
    profile = curve([0, 0.2, 0.4, 0.6], [-1, -5, 0, -8])
    assert profile.interval == pytest.approx((0, 0.5))
    assert (profile.connected, profile.complete) == (False, True)


def test_a_ridge_that_ends_early_does_not_narrow_the_interval():
    profile = curve([0.2, 0.4, 0.44], [-8, 0, -0.1])
    assert profile.interval == pytest.approx((0.3, 1))
    assert not profile.complete
