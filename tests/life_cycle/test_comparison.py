import numpy as np

from tests.plants import PLANT, simulate
from twinpace.replay.free_run import FreeRunner
from twinpace.settings.plant import DAY
from twinpace_train.life_cycle.policy import Exclusion, Job, Policy
from twinpace_train.life_cycle.schedule import Schedule
from twinpace_train.life_cycle.work import carry_out


def test_a_refresh_is_compared_in_the_outputs_unit_and_learns_nothing_from_an_excluded_period(ensemble):
    data = simulate(1152, seed=5)
    data.time[:] += 7 * DAY
    data.y[:, 1] += 1.0
    data.y[700:900, 0] += 0.8
    policy = Policy(job=Job(id="1", cause="routine", onset=data.time[0], digest="", until=data.time[-1]))
    policy.exclude(Exclusion(since=data.time[700], until=data.time[900], by="shift-a"))
    order = policy.order(Schedule.of(PLANT), data.time[-1], 8)._replace(compare=True)
    result, _, memory = carry_out(order, ensemble, None, [data])
    assert np.isnan(memory.rows.y[-1152:, 0]).nonzero()[0].tolist() == list(range(700, 900))

    compared, errors = (
        result.comparison,
        np.delete(data.y - FreeRunner(ensemble.bundle).run(data)[1].y, np.s_[700:900], 0),
    )
    assert "from {:.1f} to {:.1f}".format(*compared.fit.mean(axis=1)) in result.reason
    np.testing.assert_allclose(compared.rmse[0, 1], np.sqrt(np.nanmean(errors[36:, 1] ** 2)), rtol=0.1)
    np.testing.assert_allclose(compared.means[2] - compared.means[1], [0, 1], rtol=0.45, atol=0.05)
    assert (compared.out_of_fold, compared.rmse[1, 1] < 0.5) == (True, True)
