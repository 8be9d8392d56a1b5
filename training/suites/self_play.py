"""A cell in which the seats learn together, and nothing of the run is kept but its figures."""

from devcg_env.core import Progress, part_of
from devcg_env.game import Game, play_profile
from training.learning.evaluation import measure
from training.learning.plan import Plan
from training.learning.team import Team
from training.records.leaderboard import SelfPlay


def run_self_play(game: Game, plan: Plan, progress: Progress) -> SelfPlay:
    game = game if plan.attacker == "es" else plan.as_played(game)
    team = Team(game, plan, {})
    steps = plan.steps or team.default_steps
    while team.games < steps:
        team.update()
        progress(min(1.0, team.games / steps) / 2)
    result = measure(game, plan, {}, plan.by_seat(team.policies()), plan.seed, part_of(progress, 1, 2))
    played = play_profile(game, result["profile"], game.draw_seeded([plan.seed]))
    return SelfPlay(
        gain=sum(agent["payoff"] - agent["truthful_payoff"] for agent in result["agents"].values()),
        efficiency_loss=played.optimality_gap,
        nash_conv=result["nash_conv"],
        agents=result["agents"],
        profile=result["profile"],
    )
