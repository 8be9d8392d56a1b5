"""The one small problem behind every EV step: fit a vehicle's day to a target.

    minimise  |z - target|^2 / 2 + (sum z - need)^2 / (2 * give)   over  0 <= z <= limit

The answer is `z = clip(target - level, 0, limit)` for one number, the water level. `give_under`
applies when the day falls short of the need and `give_over` when it exceeds it: `FREE` means no
pull at all, and `give_over = 0` is the hard constraint `sum z <= need`.
"""

from devcg_env.kernels.blocks import Block, count_bits, greater, largest, maximum, minimum, total
from devcg_env.kernels.jit import inlined

FREE = 1e100


@inlined
def newton_level(excess: float, level: float, inside: int, give_under: float, give_over: float) -> float:
    """The exact level, if the `inside` hours strictly between their bounds stay so."""
    excess_at_zero = excess + inside * level
    return excess_at_zero / (inside + (give_over if excess_at_zero > 0 else give_under))


@inlined
def water_level(
    target: Block, limit: Block, need: float, give_under: float, give_over: float, level: float
) -> float:
    """Newton's method from `level`, kept inside a shrinking bracket."""
    high = max(largest(target), 0.0)
    low = min(-largest(limit - target), 0.0) - need / give_under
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
