"""A user's rule with `fines` and the public checks is the built-in rule over again."""

import numpy as np
import pytest

import devcg_env
from devcg_env import ConvergenceWarning, InputError
from devcg_env.envs import ActionCodec
from devcg_env.game import Game, gain_bound
from examples.own_payment_rule import PaperRule


class Strict(PaperRule):
    reports_at_outcomes = True

    def fines(self, transcript):
        error = devcg_env.filter_errors(transcript) + devcg_env.budget_errors(transcript, strict=True)
        return np.where(error > 0, transcript.rounds * error + 1, 0)


def with_fines(fines, **attributes):
    return type("Mine", (PaperRule,), {"fines": lambda self, transcript: fines(transcript), **attributes})


@pytest.mark.parametrize(("ours", "copy"), [("devcg-g", PaperRule), ("devcg-strict", Strict)])
@pytest.mark.parametrize(
    "settings",
    [
        {"rounds": 20, "filter_start": "random"},
        {"scenario": "rendezvous", "rounds": 12, "strategy": "tv", "stages": 4},
        {"scenario": "dispatch", "rounds": 30},
        {"scenario": "dispatch", "algorithm": "exact"},
    ],
)
def test_a_copy_charges_what_ours_does(ours, copy, settings):
    game, random = Game(mechanism=ours, allow_quit=True, **settings), np.random.default_rng(0)
    codec, draws = ActionCodec(game), game.draw(random, 24)
    actions = random.uniform(-0.4, 0.4, (24, game.settings.stages_played, game.problem.agents, codec.size))
    actions *= random.random((24, 1, game.problem.agents, 1)) < 0.6  # Some are honest.
    actions[..., -1] = random.random((24, 1, game.problem.agents)) < 0.3  # Some quit.
    reports = codec.decode_stages(actions, draws.types)
    for only in (None, [1]):
        expected, found = (each.play(reports, draws, only) for each in (game, game.replace(mechanism=copy)))
        np.testing.assert_array_equal(found[:6], expected[:6])
        assert (expected.filter_error > 0).any() and (expected.budget_error > 0).any()


def test_a_fine_shows_in_infos_warnings_rounds_and_the_bound():
    with pytest.warns(ConvergenceWarning) as caught:
        env = devcg_env.parallel_env(mechanism=PaperRule, rounds=20)
    assert any("tells the truth and is fined" in str(each.message) for each in caught)
    env.reset(seed=0)
    infos = env.step(env.to_actions({}))[4]
    ours = Game(rounds=20)
    draws = ours.draw_seeded([0])
    fines = ours.truthful(draws).fine[0]
    assert [infos[name]["penalty"] for name in ours.problem.names] == fines.tolist() and fines[0] > 1
    assert gain_bound(ours.replace(mechanism=PaperRule), 0, draws) == gain_bound(ours, 0, draws) > fines[0]
    rounds = [
        devcg_env.fewest_rounds(mechanism=rule, tolerance=1e3) for rule in (PaperRule, "devcg-g", "devcg")
    ]
    assert rounds[0] == rounds[1] > rounds[2]


def test_fewest_rounds_gives_a_fine_its_whole_window():
    def for_an_early_window(transcript):
        return np.full(transcript.joins.shape, 1.0) * (transcript.filter_start[:, None] < 60)

    assert devcg_env.fewest_rounds(mechanism=with_fines(for_an_early_window)) == 64


def test_each_method_of_an_object_gets_the_options_that_it_names():
    class Fees:
        def payments(self, transcript, fee=0.0):
            return np.full(transcript.joins.shape, fee)

        def fines(self, transcript, fine):
            return np.full(transcript.joins.shape, fine)

    game = Game("rendezvous", rounds=2, mechanism=Fees(), mechanism_options={"fee": 2, "fine": 3})
    played = game.truthful(game.draw_seeded([0]))
    assert (played.payment == 5).all() and (played.fine == 3).all()
    with pytest.raises(InputError, match="needs 'fine'"):
        game.replace(mechanism_options={"fee": 2})
    with pytest.raises(InputError, match="'fees'"):
        game.replace(mechanism_options={"fees": 2, "fine": 3})


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (with_fines(lambda t: -1.0 * t.joins), "cannot be negative"),
        (with_fines(lambda t: np.zeros(3)), "`fines` of Mine must return"),
        (with_fines(lambda t: np.nan * t.joins), "`fines` of Mine returns must be finite"),
        (with_fines(lambda t: devcg_env.budget_errors(t, strict=True)), "reports_at_outcomes = True"),
        (with_fines(devcg_env.filter_errors, reads_gradients=False), "reads_gradients = True"),
        (with_fines(devcg_env.budget_errors, central=True), "reads_gradients = True"),
        (with_fines(lambda t: devcg_env.filter_errors(t.budgets)), "takes the transcript"),
    ],
)
def test_misuse_is_named(rule, message):
    with pytest.raises(InputError, match=message):
        devcg_env.play(scenario="rendezvous", mechanism=rule, rounds=2)


def test_the_filter_refuses_a_window_past_its_limit():
    with pytest.raises(InputError, match="over the limit"):
        devcg_env.play(mechanism=PaperRule, rounds=5100, filter_start=0, scenario="rendezvous")
