"""What agents report, in the units and under the names that a profile uses."""

from dataclasses import replace

import numpy as np

from devcg_env.core import Array, Reports
from devcg_env.envs import ActionCodec, Entry
from devcg_env.game import Game


def _unforged(entry: Entry) -> Entry:
    return entry._replace(field=entry.field.removeprefix("tells."))


def reported(game: Game, reports: Reports, entry: Entry) -> Array:
    """`[game, stage, column, agent]`: the part of the function that this entry of an action moves."""
    if entry.field == "cut":
        return reports.full_conduct.cuts
    if entry.field.startswith("tells."):
        scale, tilt, _ = reports.full_conduct
        return reported(game, replace(reports, scale=scale, tilt=tilt), _unforged(entry))
    if entry.field == "type":
        return reports.types[..., game.problem.type_names.index(entry.name)]
    if entry.field == "tilt":
        index, directions = game.tilt_names.index(entry.name), game.tilt_directions
        if directions is None or reports.directions is not None:
            return reports.tilt[..., index]
        # An opponent's profile gives a tilt for each coordinate.
        return reports.tilt[..., directions[index] != 0].mean(-1)
    if entry.field == "capacity" and game.problem.unit_prefixes:
        return reports.capacity[..., int(entry.name)]
    return getattr(reports, entry.field)


def lie_name(game: Game, entry: Entry) -> str:
    """The same for all agents, so a firm's units go by number."""
    if entry.field.startswith("tells."):
        return f"tells.{lie_name(game, _unforged(entry))}"
    if entry.field in ("tilt", "capacity") and game.problem.unit_prefixes:
        return f"unit_{int(entry.name) + 1}.{entry.field}"
    return f"tilt.{entry.name}".removesuffix(".") if entry.field == "tilt" else entry.name


def mean_lies(codec: ActionCodec, reports: Reports) -> dict[str, Array]:
    """Each `[agent]`, as a mean over the games and stages, under a name such as `sides.offset`.

    Of an agent's side sequences it takes the one that lies furthest from its social one.
    """
    lies = {}
    for entry in codec.entries:
        if entry.field == "quit" or entry.other not in (None, 0):
            continue
        values = reported(codec.game, reports, entry)
        column = np.zeros_like(values[:, :, :1], int)
        if entry.other is not None:
            column = np.abs(values - values[:, :, :1]).argmax(2, keepdims=True)
        is_conduct = entry.field == "cut" or entry.field.startswith("tells.")
        block = "" if is_conduct else "social." if entry.other is None else "sides."
        lies[f"{block}{lie_name(codec.game, entry)}"] = np.take_along_axis(values, column, 2).mean((0, 1, 2))
    return lies
