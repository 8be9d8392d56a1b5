"""The one small problem behind every EV step: fit a vehicle's day to a target.

    minimise  |z - target|^2 / 2 + (sum z - need)^2 / (2 * give)   over  0 <= z <= limit

The answer is `z = clip(target - level, 0, limit)` for one number, the water level. `give_under`
applies when the day falls short of the need and `give_over` when it exceeds it: `FREE` means no
pull at all, and `give_over = 0` is the hard constraint `sum z <= need`.
"""

from devcg_env.core.blocks import Block, count_bits, greater, largest, maximum, minimum, total
from devcg_env.core.jit import inlined

FREE = 1e100
COARSE, _PASSES = 1e3, 4


@inlined
def newton_level(excess: float, level: float, inside: int, give_under: float, give_over: float) -> float:
    """The exact level, if the `inside` hours strictly between their bounds stay so."""
    excess_at_zero = excess + inside * level
    return excess_at_zero / (inside + (give_over if excess_at_zero > 0 else give_under))


@inlined
def _search_level(
    target: Block, limit: Block, need: float, give_under: float, give_over: float, level: float
) -> float:
    """Newton's method from `level`, kept inside a shrinking bracket."""
    high, low = max(largest(target), 0.0), min(-largest(limit - target), 0.0)
    if need > total(limit):
        low -= (need - total(limit)) / give_under
    for _ in range(200):
        shifted = target - level
        started, capped = greater(shifted, 0.0), greater(shifted, limit)
        excess = total(minimum(maximum(shifted, 0.0), limit)) - need
        proposal = newton_level(excess, level, count_bits(started ^ capped), give_under, give_over)
        shifted = target - proposal
        if greater(shifted, 0.0) == started and greater(shifted, limit) == capped:
            return proposal
        if proposal > level:
            low = max(low, level)
        else:
            high = min(high, level)
        level = proposal if low < proposal < high else (low + high) / 2
        if not low < level < high:
            break
    return level


@inlined
def water_level(
    target: Block, limit: Block, need: float, give_under: float, give_over: float, level: float
) -> tuple[float, Block]:
    """The level, searched from a guess, and the target less that level."""
    found, shifted = 0.0, target
    for _ in range(_PASSES):
        step = _search_level(shifted, limit, need, give_under, give_over, level)
        found, shifted = found + step, shifted - step
        if abs(step) <= COARSE * need or need <= 0:
            break
        # So large a step has lost the digits that meet the need. Near 0, where the target now is, they exist.
        give_under = give_over = give_over if found > 0 else give_under
        need, level = need + give_over * step, 0.0
    return found, shifted
