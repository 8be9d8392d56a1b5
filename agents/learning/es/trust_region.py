"""Where `es` explores: a band about its policy.

    action = clip(policy(observation) + radius * noise)

The policy is linear in fixed random features, so any move within the band can be added to it. The band can
then be narrow while the policy spans the box.
"""

from dataclasses import dataclass, replace

import numpy as np

from agents.learning.conventions import entry_labels
from agents.learning.policy import FEATURE_LIMIT, Scaling, SearchPolicy
from agents.target import Target
from devcg_env.core import Array

_FEATURES = 64
# Slopes that fitness does not keep up fade, the faster the wider the region.
_FADING = 10.0
_RIDGE = 3e-2  # as a share of a feature's mean variance
_COMPONENTS = 16
# As a share of the features' total variance. With less, learners chase fine detail and unsettle each other.
_WHITENING_FLOOR = 2e-2


def _features(hidden: Array, inputs: Array) -> Array:
    return np.maximum(inputs @ hidden[:-1] + hidden[-1], 0)


def _whitening(features: Array) -> Array:
    """A layer that gives the main components of `features` a like size, and ends in a constant 1."""
    variances, components = (part[..., -_COMPONENTS:] for part in np.linalg.eigh(np.cov(features.T)))
    weights = components / np.sqrt(variances + _WHITENING_FLOOR * variances.sum())
    return np.column_stack([np.vstack([weights, -features.mean(0) @ weights]), np.eye(len(weights) + 1)[-1]])


def blend(old: SearchPolicy, new: SearchPolicy, share: float) -> SearchPolicy:
    """Between two policies of one trust region, which have the same features."""
    centre = (1 - share) * old.scaling.centre + share * new.scaling.centre
    last = (1 - share) * old.layers[1] + share * new.layers[1]
    return replace(new, scaling=replace(new.scaling, centre=centre), layers=(new.layers[0], last))


@dataclass(frozen=True, eq=False)
class TrustRegion:
    policy: SearchPolicy  # two layers, unsquashed, and its own radius is 1
    radius: Array  # [entry]
    # On raw inputs a policy's level and slope would be learned long before its shape.
    whitening: Array | None = None

    @classmethod
    def first(
        cls, target: Target, scaling: Scaling, inputs: Array, radius: Array, random: np.random.Generator
    ) -> "TrustRegion":
        """About the centre of `scaling`, for games that show the likes of `inputs`."""
        hidden = random.standard_normal((inputs.shape[1] + 1, _FEATURES))
        layers = hidden, np.zeros((_FEATURES + 1, len(radius)))
        policy = SearchPolicy(
            tuple(target.agents), entry_labels(target.codec), scaling, layers, squashed=False
        )
        return cls(policy, radius, _whitening(_features(hidden, inputs)) if inputs.shape[1] > 1 else None)

    def basis(self, inputs: Array) -> Array:
        """`[sample, component]`: the functions of the observation along which the policy moves."""
        if self.whitening is None:
            return inputs
        seen = _features(self.policy.layers[0], inputs) @ self.whitening[:-1] + self.whitening[-1]
        return np.clip(seen, -FEATURE_LIMIT, FEATURE_LIMIT)

    def actions(self, inputs: Array, offsets: Array) -> Array:
        """The policy's, moved by `offsets[sample, entry]` in units of the radius."""
        own = self.policy.scaling.actions(self.policy.outputs(inputs))
        return np.clip(own + self.radius * offsets, -1, 1)

    def about(self, action: Array, radius: Array) -> "TrustRegion":
        """About one action for all observations."""
        hidden, last = self.policy.layers
        scaling = replace(self.policy.scaling, centre=action)
        policy = replace(self.policy, scaling=scaling, layers=(hidden, np.zeros_like(last)))
        return replace(self, policy=policy, radius=radius)

    def moved(self, inputs: Array, offsets: Array, radius: Array) -> "TrustRegion":
        """About a policy that plays, as nearly as its features allow, what `offsets` meant in this one."""
        policy = self.policy
        hidden, last = policy.layers
        move = self.actions(inputs, offsets) - policy.scaling.centre - policy.outputs(inputs)
        features = _features(hidden, inputs)
        mean = features.mean(0)
        slopes = np.zeros_like(last[:-1])
        if np.ptp(inputs, axis=0).any():
            gram = (features - mean).T @ (features - mean)
            ridge = (_RIDGE * gram.diagonal().mean() + 1e-12) * np.eye(len(gram))
            fading = ridge @ last[:-1] * np.minimum(_FADING * self.radius, 1)
            slopes = np.linalg.solve(gram + ridge, (features - mean).T @ (move - move.mean(0)) - fading)
        scaling = replace(policy.scaling, centre=policy.scaling.centre + move.mean(0))
        layers = hidden, last + np.vstack([slopes, -mean @ slopes])
        return replace(self, policy=replace(policy, scaling=scaling, layers=layers), radius=radius)
