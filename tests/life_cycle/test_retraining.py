from tests.plants import simulate
from twinpace_train.life_cycle import retraining


def test_a_member_that_contradicts_an_older_one_becomes_a_new_ensemble(ensemble):
    candidate, judgement, cause = retraining.retrain(ensemble, "new_condition", [simulate(900, seed=5, change=1.0)])
    assert (len(candidate.data), judgement.accepted, cause) == (1, True, "plant_changed")
    assert "worse on an older condition" in judgement.reason


def test_a_candidate_must_be_better_on_new_data_and_no_worse_on_old(ensemble, pair):
    from twinpace_train.ensemble import retire

    winter, summer = [simulate(600, seed=5, load=1.0)], [simulate(600, seed=5)]
    assert retraining.judge(ensemble, pair, "new_condition", winter).accepted
    assert retraining.judge(pair, ensemble, "new_condition", winter).reason.startswith("no better")
    assert retraining.judge(ensemble, retire(pair, 0), "new_condition", winter).reason.startswith("worse on an older")
    assert retraining.judge(ensemble, retire(pair, 0), "plant_changed", winter).accepted
    assert retraining.most_redundant([winter, summer, [simulate(600, seed=6, load=0.5)], [simulate(600, seed=6)]]) == 1
    assert retraining.cap_members(pair, 1).bundle.manifest.members[0].network == "member-2.onnx"
