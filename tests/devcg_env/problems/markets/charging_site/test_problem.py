"""A site's solvers against CVXPY."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.market_models import invented_site, site_model
from devcg_env import play
from devcg_env.envs import ActionCodec
from devcg_env.game import Game, to_reports

pytestmark = pytest.mark.filterwarnings("error::devcg_env.ConvergenceWarning")


@pytest.mark.parametrize(
    ("minutes", "keys"),
    [(60, {}), (20, {"beta": 0}), (45, {"wear": 0, "beta": 0}), (30, {"limit_kw": None, "tariff": -0.05})],
)
@pytest.mark.parametrize("mechanism", ["vcg", "devcg-g"])
def test_payoffs_beside_a_liar(minutes, keys, mechanism):
    random = np.random.default_rng(minutes)
    game = Game(invented_site(random, 5, minutes) | {"limit_kw": 12} | keys)
    site, tilt = game.problem.site, random.normal(0, 0.02, game.problem.width)
    told = [{"tilt": 0 * tilt}, {"scale": 7, "capacity": 0.6, "tilt": tilt}, *[{"tilt": 0 * tilt}] * 3]
    result = play({"agent_1": {"social": told[1]}}, scenario=game.problem, mechanism=mechanism, rounds=1000)
    least = site_model(site, told).problem.solve(solver="CLARABEL")
    gone = [{"tilt": 0 * tilt, "scale": 0, "capacity": 0}, *told[1:]]
    without = site_model(site, gone).problem.solve(solver="CLARABEL")
    assert result.agents["agent_0"].payoff == approx(without - least, abs=1e-3)
    assert (result.outcome <= site.share * site.max_kw[:, None]).all() and result.infeasibility == 0


def test_a_price_is_the_cost_of_one_more_kwh():
    game = Game("charging-site")
    result, site = play(scenario=game.problem, mechanism="price", algorithm="exact"), game.problem.site
    model = site_model(site)
    assert result.social_cost == approx(model.problem.solve(solver="CLARABEL"), abs=1e-4)
    assert result.price[0] == approx(-model.copy.dual_value / site.step_hours, abs=1e-3)
    assert (result.price[0] > site.tariff + 0.01).any(), "The limit should bind in the built-in site."
    bill = site.step_hours * result.price[3] @ result.outcome[3]
    assert result.agents["agent_3"].payment == approx(bill) and bill > 0


def test_a_car_stops_short_by_the_price_over_twice_alpha():
    car = {"alpha": 0.1, "energy_kwh": 20, "max_kw": 11}
    result = play(scenario={"problem": "charging-site", "wear": 0, "tariff": 0.2, "fleet": [car]})
    assert result.outcome.sum() / 4 == approx(19) and result.agents["agent_0"].payment == approx(0.2 * 19)


def test_a_sequence_does_not_depend_on_the_lanes_beside_it():
    game, random = Game("charging-site", strategy="tisi"), np.random.default_rng(0)
    draws = game.draw(random, 21)
    reports = to_reports(game.problem, {}, draws.types)
    reports.scale[:] = 10 ** random.uniform(-2, 2, reports.scale.shape)
    reports.capacity[:] = random.uniform(0, 1, reports.scale.shape)
    for each in (game, game.replace(mechanism="vcg")):
        together, alone = each.play(reports, draws), each.play(reports[17:18], draws.take(slice(17, 18)))
        assert (together.payoff[17] == alone.payoff[0]).all()


def test_an_action_does_not_grow_with_the_fleet():
    fleets = [invented_site(np.random.default_rng(0), cars) for cars in (3, 300)]
    assert [ActionCodec(Game(fleet)).size for fleet in fleets] == [10, 10]
