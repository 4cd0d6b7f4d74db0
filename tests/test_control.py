import casadi
import control
import numpy as np
import onnx
import onnxruntime
import pytest

from tests.plants import simulate
from tests.programs import succeed
from twinpace import Twin, TwinpaceError
from twinpace.control import casadi_function
from twinpace.replay.trace import run

BETWEEN = simulate(200, seed=2, load=0.5)  # where both members have weight


@pytest.fixture(params=["pair", "paper"])
def twin(request):
    twin = Twin(request.getfixturevalue(request.param).bundle)
    run(twin, BETWEEN[:100])
    return twin


def test_the_casadi_function_follows_the_runtime(twin):
    states, outputs = casadi_function(twin).mapaccum(100)(twin.state, BETWEEN.u[100:].T)
    np.testing.assert_allclose(outputs.full().T, run(twin, BETWEEN[100:]).slow, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(states.full()[:, -1], twin.state, atol=1e-5)


def test_the_linearization_agrees_with_finite_differences(twin):
    step, point = casadi_function(twin), np.concatenate([twin.state, [5.0, 74.0]])

    def outcome(at):
        return casadi.vertcat(*step(at[:-2], at[-2:])).full()[:, 0]

    slopes = np.array([(outcome(point + nudge) - outcome(point - nudge)) / 2e-5 for nudge in 1e-5 * np.eye(len(point))])
    a, b, c, d, _ = twin.linearize([5.0, 74.0])
    np.testing.assert_allclose(np.block([[a, b], [c, d]]), slopes.T, atol=1e-6)


def test_python_control_takes_it_and_its_response_is_the_runtimes(twin):
    steady = np.tile([3.0, 75.0], (300, 1))
    for u in steady:
        twin.predict(u)
    system = control.ss(*twin.linearize())
    response = control.forced_response(system, U=np.tile([0.02, 0.1], (20, 1)).T).outputs.T
    moved = twin.forecast(np.stack([steady[:20] + np.array([0.02, 0.1]), steady[:20] - np.array([0.02, 0.1])])).slow
    assert system.dt == 300
    np.testing.assert_allclose(response, (moved[0] - moved[1]) / 2, atol=5e-4)


def test_there_is_nothing_to_linearize_before_the_first_sample(pair):
    with pytest.raises(TwinpaceError, match="predict"):
        Twin(pair.bundle).linearize()


def test_the_step_graph_has_only_plain_operators_and_follows_the_runtime(model, tmp_path):
    succeed("twinpace-train", "export-step", model, "--out", tmp_path)
    path, twin = tmp_path / "step-1.onnx", Twin.load(model)
    graph = onnx.load(path).graph
    assert {node.op_type for node in graph.node} == {"Gemm", "Add", "Sub", "Mul", "Sigmoid", "Tanh"}
    assert {len(tensor.dims) for tensor in graph.initializer} == {2}

    run(twin, BETWEEN[:50])
    session, state, start = onnxruntime.InferenceSession(path), twin.state[None].astype(np.float32), twin.state
    slow = run(twin, BETWEEN[50:]).slow
    for u, expected in zip(BETWEEN.u[50:].astype(np.float32), slow, strict=True):
        y, state = session.run(None, {"u": u[None], "state": state})
        np.testing.assert_allclose(y[0], expected, atol=1e-4)
    imported = casadi.GraphBuilder(str(path)).create("step", {"symbolic": True})
    np.testing.assert_allclose(imported(u=BETWEEN.u[50], state=start)["y"].full().ravel(), slow[0], atol=1e-4)
