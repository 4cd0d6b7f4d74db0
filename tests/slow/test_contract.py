"""What every ``Member`` has to do, checked through the protocol alone."""

from pathlib import Path

import numpy as np
import onnxruntime
import pytest

from twinpace.bundle import read_bundle
from twinpace.slow.loading import load_members
from twinpace_train.step_graph import step_graph


class Numbers:
    """NumPy as an ``Algebra``."""

    add, subtract, multiply, tanh = np.add, np.subtract, np.multiply, np.tanh

    def affine(self, x, matrix, offset):
        return x @ matrix + offset

    def sigmoid(self, x):
        return 1 / (1 + np.exp(-x))


@pytest.fixture(params=["ensemble", "linear", "released"])
def member(request):
    released = Path(__file__).parents[1] / "frozen" / "v1" / "model" / "0001"
    bundle = read_bundle(released) if request.param == "released" else request.getfixturevalue(request.param).bundle
    return load_members(bundle)[0]


@pytest.fixture
def u(member):
    return np.random.default_rng(0).normal(size=(30, 3, len(member.scaling.u_scale))).astype(np.float32)


def run(member, u):
    return member.run(u, np.zeros((1, u.shape[1], member.states), np.float32))


def test_a_run_is_the_same_in_pieces_and_for_each_of_a_batch_alone(member, u):
    whole, (first, state) = run(member, u)[0], run(member, u[:11])
    np.testing.assert_allclose(np.vstack([first, member.run(u[11:], state)[0]]), whole, atol=1e-5)
    np.testing.assert_allclose(run(member, u[:, 1:2].copy())[0], whole[:, 1:2], atol=1e-5)


def test_its_stepper_and_its_equations_give_the_same_run(member, u):
    expected, (state, following) = run(member, u)[0][:, 0], np.zeros((2, member.states), np.float32)
    given, y = np.empty_like(u[0, 0]), np.empty_like(expected[0])
    step = member.stepper(given, state, y, following)
    for given[:], answer in zip(u[:, 0], expected, strict=True):
        step()
        written = member.equations(Numbers(), given, state)
        np.testing.assert_allclose([y, written[0]], [answer, answer], atol=1e-4)
        np.testing.assert_allclose(written[1], following, atol=1e-4)
        state[:] = following


def test_its_jacobians_are_the_slopes_of_its_equations(member, u):
    point, state = u[0, 0].astype(float), run(member, u)[1][0, 0].astype(float)
    step, both = member.jacobians(point, state), np.append(state, point)

    def moved(to):
        return np.concatenate(member.equations(Numbers(), to[len(state) :], to[: len(state)])[::-1])

    slopes = np.array([moved(both + d) - moved(both - d) for d in 1e-7 * np.eye(len(both))]).T / 2e-7
    np.testing.assert_allclose(np.block([[step.a, step.b], [step.c, step.d]]), slopes, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(step.y, moved(both)[len(state) :], atol=1e-9)


def test_its_step_graph_is_in_the_plants_units(member, u):
    units, session = member.scaling, onnxruntime.InferenceSession(step_graph(member))
    given = {"u": (units.u_centre + units.u_scale * u[0, :1]).astype("f4"), "state": np.zeros((1, member.states), "f4")}
    expected = units.y_centre + units.y_scale * run(member, u)[0][0, :1]
    np.testing.assert_allclose(session.run(["y"], given)[0], expected, atol=1e-3)


@pytest.mark.parametrize("level", [0.5, -100.0])
def test_it_stays_finite_and_settles_even_far_from_its_training(member, u, level):
    y, state = run(member, np.full((3000, 1, u.shape[2]), level, np.float32))
    assert np.isfinite(state).all()
    np.testing.assert_allclose(y[-1], y[-2], atol=1e-3)
