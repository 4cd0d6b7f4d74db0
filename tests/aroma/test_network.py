import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

from twinpace.errors import TwinpaceError
from twinpace_train.aroma import Change, HeatingNetwork, layout, make_inputs
from twinpace_train.aroma.network import SUBSTEPS

CHANGES = [Change(), Change(pipes=0.05, heat_loss=2, return_offset=2)]
# Heavy demand on one side of the loop and then on the other, which turns the flow in pipe 4-7 round.
LOPSIDED = np.repeat([[66.0, 150, 330, 150, 120, 100], [90.0, 100, 100, 60, 340, 300]], 4, axis=0)
STEADY = [80.0, 120, 200, 110, 210, 115]


class PlainNetwork:
    """The same physics in other unknowns: node pressures, found by SciPy, and a list of mixed volumes."""

    def __init__(self, change):
        self.c = layout.coefficients(change)
        self.supply, self.back = np.full((9, 2), 80.0), np.full((9, 2), 64.0)
        self.flows = np.ones(9)
        self.guess = np.concatenate([np.linspace(4.6, 4.2, 8), [8, 4, 2, 1, 1, 4, 2, -1, 1]])

    def draw(self, pressure, supply, load, target):
        def excess(q):
            opening = np.clip(0.05 * (target - supply + 1e3 * load / (4185 * q)), 0.001, 1)
            return q - 9.85 * opening * np.sqrt(max(pressure, 1e-6))

        return brentq(excess, 1e-9, 30, xtol=1e-13)

    def mixed(self, volumes, flows, extra=()):
        streams = [
            (b, q, v[1]) if q > 0 else (a, -q, v[0]) for (a, b), q, v in zip(layout.PIPES, flows, volumes, strict=True)
        ]
        table = np.array([*streams, *extra])
        rows = [table[table[:, 0] == node] for node in range(9)]
        return np.array([np.average(r[:, 2], weights=r[:, 1]) if len(r) else np.nan for r in rows])

    def solve(self, u):
        supply = self.mixed(self.supply, self.flows)[layout.CONSUMER_NODES]

        def draws(pressure):
            each = zip(pressure[layout.CONSUMER_NODES], supply, u[1:], self.c.target, strict=True)
            return np.array([self.draw(*values) for values in each])

        def equations(x):
            pressure, flows, net = np.append(5.0, x[:8]), x[8:], np.zeros(9)
            np.add.at(net, layout.PIPES[:, 1], flows)
            np.subtract.at(net, layout.PIPES[:, 0], flows)
            net[layout.CONSUMER_NODES] -= draws(pressure)
            drops = pressure[layout.PIPES[:, 0]] - pressure[layout.PIPES[:, 1]]
            return np.append(net[1:], drops - 2 * self.c.resistance * flows * abs(flows))

        self.guess = fsolve(equations, self.guess, xtol=1e-10)
        self.flows, q = self.guess[8:], draws(np.append(5.0, self.guess[:8]))
        hot = self.mixed(self.supply, self.flows, [(0, 1.0, u[0])])
        leaving = hot[layout.CONSUMER_NODES] - 1e3 * u[1:] / (4185 * q)
        cold = self.mixed(self.back, -self.flows, zip(layout.CONSUMER_NODES, q, leaving, strict=True))
        return hot, cold, np.concatenate([[cold[0], q.sum()], hot[layout.CONSUMER_NODES], leaving, q])

    def carried(self, volumes, flows, nodes):
        forward = np.column_stack([nodes[layout.PIPES[:, 0]], volumes[:, 0]])
        backward = np.column_stack([volumes[:, 1], nodes[layout.PIPES[:, 1]]])
        upstream = np.where(flows[:, None] > 0, forward, backward)
        power = 4185 * abs(flows)[:, None] * (upstream - volumes) - self.c.leakage[:, None] * (volumes - 25)
        return volumes + 300 / SUBSTEPS * power / self.c.capacity[:, None]

    def sample(self, u):
        for _ in range(SUBSTEPS):
            hot, cold, _ = self.solve(u)
            self.supply = self.carried(self.supply, self.flows, hot)
            self.back = self.carried(self.back, -self.flows, cold)
        return self.solve(u)[2]


@pytest.mark.parametrize("change", CHANGES)
def test_kernels_agree_with_a_plain_twin(change):
    plain = PlainNetwork(change)
    np.testing.assert_allclose(HeatingNetwork(change).run(LOPSIDED), [plain.sample(u) for u in LOPSIDED], atol=1e-5)


def test_every_node_conserves_mass_while_the_loop_reverses():
    network, crossing = HeatingNetwork(), []
    for u in LOPSIDED:
        y = network.run([u])[0]
        net = np.zeros(9)
        np.add.at(net, layout.PIPES[:, 1], network.pipe_flows)
        np.subtract.at(net, layout.PIPES[:, 0], network.pipe_flows)
        net[layout.CONSUMER_NODES] -= y[12:]
        net[0] += y[1]
        np.testing.assert_allclose(net, 0, atol=1e-12)
        crossing.append(network.pipe_flows[7])
    assert min(crossing) < 0 < max(crossing)


@pytest.mark.parametrize("change", CHANGES)
def test_heat_supplied_is_delivered_lost_or_stored(change):
    network, inputs = HeatingNetwork(change), make_inputs(3, seed=1, extra_load=50)
    before = network.heat.stored
    network.run(inputs)
    heat = network.heat
    assert heat.supplied == pytest.approx(heat.delivered + heat.lost + heat.stored - before, rel=1e-10)
    assert heat.delivered == pytest.approx(inputs[:, 1:].sum() / 12, rel=1e-10)


def steady(change, u=STEADY):
    network = HeatingNetwork(change)
    network.settle(u)
    return network.run([u])[0]


def steady_loss(change):
    y = steady(change)
    return 4.185 * y[1] * (STEADY[0] - y[0]) - sum(STEADY[1:])


def test_steady_loss_seen_at_the_station_matches_the_insulation():
    # 3,631 m each way at about 0.075 W/(m K), 55 K and 38 K above the surroundings.
    assert steady_loss(Change()) == pytest.approx(3.631 * 0.075 * (55 + 38), rel=0.05)
    assert steady_loss(Change(heat_loss=2)) == pytest.approx(2 * steady_loss(Change()), rel=0.02)
    assert steady_loss(Change(heat_loss=0)) == pytest.approx(0, abs=1e-3)


def test_changes_act_where_they_should():
    base = steady(Change())
    warmer = (steady(Change(return_offset=2)) - base)[7:12]
    assert warmer[1] > 1.2
    assert abs(np.delete(warmer, 1)).max() < 0.2
    assert steady(Change(pipes=0.05))[1] < base[1]


def test_a_supply_step_reaches_far_consumers_later():
    network = HeatingNetwork()
    network.settle(STEADY)
    supply = network.run(np.tile([90.0, *STEADY[1:]], (100, 1)))[:, 2:7]
    arrival = np.argmax(supply > 85, axis=0)
    assert 1 <= arrival[0] < arrival[1] < min(arrival[2], arrival[4])


def test_calls_chain():
    inputs, network = make_inputs(1, seed=2), HeatingNetwork()
    pieces = np.vstack([network.run(inputs[:100]), network.run(inputs[100:])])
    np.testing.assert_allclose(pieces, HeatingNetwork().run(inputs), atol=1e-6)


@pytest.mark.parametrize("change", [Change(0.3, 50, 15), Change(-0.2, 0, -15)])
def test_the_extremes_allowed_stay_physical(change):
    random = np.random.default_rng(0)
    inputs = np.column_stack([random.uniform(40, 130, 2000), random.choice([0, 1, 100, 500, 2000], (2000, 5))])
    y = HeatingNetwork(change).run(inputs)
    assert (y[:, 12:] > 0).all()
    assert 25 - 1e-9 <= y[:, 2:12].min() <= y[:, 2:12].max() <= 130


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ([STEADY, [80, 100, np.nan, 100, 100, 100]], "sample 1: load 2 is nan"),
        ([[353.0, *STEADY[1:]]], "supply temperature is 353"),
        (STEADY, "shape"),
    ],
)
def test_bad_inputs_are_named(inputs, words):
    with pytest.raises(TwinpaceError, match=words):
        HeatingNetwork().run(inputs)
