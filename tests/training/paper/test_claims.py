"""Each verdict must hold on the real mechanism, and fail on one that is broken in the matching way."""

from dataclasses import replace

import numpy as np
import pytest

from devcg_env.mechanisms import rules
from training.paper import detection, example, lemmas, theorems
from training.paper.plan import QUICK, honest, play

SHORT = replace(QUICK, ladder=(3, 100), rounds=100, filter_starts=(90,))


def verdicts(experiment, plan=QUICK, **changes):
    claims = experiment(replace(plan, **changes), np.random.default_rng(0)).claims
    return [claim.holds for claim in claims]


@pytest.mark.parametrize(
    ("experiment", "broken"),
    [
        (example.schedules, {"rounds": 10}),
        (example.alpha_layers, {"mechanism": "none"}),
        (example.alpha_noise, {"algorithm": "subgradient", "mechanism": "devcg"}),
        (example.malice, {"mechanism": "devcg"}),
        (lemmas.fine, {"mechanism": "devcg"}),
        (lemmas.band, {"mechanism": "devcg"}),
        (lemmas.band, {"rounds": 30}),
        (lemmas.joining, {"algorithm": "subgradient"}),
        (theorems.best_reply, {"rounds": 10}),
    ],
)
def test_a_claim_holds_and_can_fail(experiment, broken):
    assert verdicts(experiment) == [True]
    assert verdicts(experiment, **broken) == [False]


def test_driving_out_fails_where_offsets_reach_no_payment(monkeypatch):
    assert verdicts(lemmas.driving_out) == [True]
    monkeypatch.setitem(rules.MECHANISMS, "devcg", rules.MECHANISMS["none"])
    assert verdicts(lemmas.driving_out) == [False]


def test_the_theorems_need_enough_rounds(monkeypatch):
    monkeypatch.setattr(theorems, "ALGORITHMS", ["admm"])
    # The last is "never fined", which fails for honest agents at 3 rounds.
    assert verdicts(theorems.more_rounds) == [True] * 6 + [False]
    assert verdicts(theorems.more_rounds, ladder=(3, 5), rounds=5) == [False] * 5 + [True, False]


def test_a_filter_that_corrects_everybody_fails_both_claims_on_it(monkeypatch):
    monkeypatch.setattr(
        rules, "summed_corrections", lambda transcript, wanted: np.ones(transcript.joins.shape)
    )
    monkeypatch.setattr(theorems, "ALGORITHMS", ["admm"])
    assert verdicts(theorems.more_rounds, SHORT)[5] is False
    assert verdicts(detection.detection, SHORT) == [False, False]


def test_the_filter_detects_noise_only_while_the_iterates_move(monkeypatch):
    monkeypatch.setattr(detection, "ALGORITHMS", ["gradient-tracking"])
    assert verdicts(detection.detection, SHORT, algorithm="gradient-tracking", filter_starts=(0,)) == [
        False,
        True,
    ]


def test_detection_rates_match_playing_every_window():
    game, starts = QUICK.game(rounds=40), [0, 5, 15, 36]
    reports = detection.side_lies(game, 8, np.random.default_rng(0))["alpha off by up to 100 times"]
    direct = [(play(game.replace(filter_start=k), reports).filter_error[:, 0] > 0).mean() for k in starts]
    assert direct[0] > direct[-1]
    assert detection.detection_rates(game, reports, starts).tolist() == direct


def test_the_band_formula_on_quadratics_is_half_the_weighted_squared_move():
    game = QUICK.game(scenario="rendezvous")
    weights, targets = game.problem.types[:, 0], game.problem.types[:, 1:]
    others = weights * (1 - np.eye(4))
    moves = others @ targets / others.sum(1, keepdims=True) - weights @ targets / weights.sum()
    expected = -others / 2 * (moves**2).sum(1, keepdims=True)
    np.testing.assert_allclose(lemmas.band_formula(game, np.ones((1, 4), bool))[0], expected, atol=1e-12)


def test_each_layer_holds_the_profile_that_its_axes_name():
    layers = example.alpha_layers(QUICK, np.random.default_rng(0)).data["payoffs"]
    game = QUICK.game()
    reports = honest(game, 2)
    reports.types[:, 0, :, :, 0] = np.array([[14, 3, 4, 5], [8, 6, 6, 3]])[:, None]
    payoffs = play(game, reports).payoff
    assert [layers[0, 4, 1, 0], layers[1, 1, 4, 0], layers[2, 0, 4, 1]] == pytest.approx(
        payoffs[0, :3], abs=1e-9
    )
    assert layers[3, 0, 4, 1] == pytest.approx(payoffs[1, 3], abs=1e-9)
