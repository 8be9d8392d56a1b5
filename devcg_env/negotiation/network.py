"""Who talks to whom. Where an agent is absent, its neighbours are joined to each other.

That assumes that it still carries their messages. One who cuts does not.
"""

from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from devcg_env.core import Array, InputError, Problem, unknown

NETWORKS = {
    "ring": nx.cycle_graph,
    "complete": nx.complete_graph,
    "line": nx.path_graph,
    "star": lambda agents: nx.star_graph(agents - 1),
}


class Network:
    def __init__(self, layout: str | list[list[Any]], problem: Problem) -> None:
        if isinstance(layout, str):
            if layout not in NETWORKS:
                raise unknown("network", layout, NETWORKS)
            graph = NETWORKS[layout](problem.agents)
        else:
            graph = nx.empty_graph(problem.agents)
            try:
                graph.add_edges_from((problem.agent_index(a), problem.agent_index(b)) for a, b in layout)
            except InputError as error:
                raise InputError(f"network: {error}") from None
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        if not nx.is_connected(graph):
            apart = sorted(set(graph) - nx.node_connected_component(graph, 0))
            names = ", ".join(problem.names[agent] for agent in apart)
            raise InputError(f"The network is not connected: no path joins {problem.names[0]} to {names}.")
        self.links = nx.to_numpy_array(graph, range(problem.agents), dtype=bool)
        self._last = b"", np.zeros((0, *self.links.shape), bool)

    @cached_property
    def connectivity(self) -> float:
        """The second-smallest eigenvalue of the full network's Laplacian."""
        laplacian = np.diag(self.links.sum(1)) - self.links
        return float(np.linalg.eigvalsh(laplacian)[1]) if len(laplacian) > 1 else 2.0

    def among(self, members: Array) -> Array:
        """The adjacency `[row, agent, agent]` among each row's `members[row, agent]`."""
        # From one step to the next, the members are nearly always the same.
        asked, answer = self._last
        if asked != members.tobytes():
            answer = self._with_gaps_closed(members)
            self._last = members.tobytes(), answer
        return answer

    def after_cuts(self, members: Array, cuts: Array) -> Array:
        """`among`, where the absent agents in the mask `cuts[row, agent]` carry nothing."""
        return self._with_gaps_closed(members | cuts) & members[:, :, None] & members[:, None]

    def is_cut_by(self, agent: int, joins: Array) -> bool:
        """Whether some of those who take part, `joins[agent]`, hear each other only through this agent."""
        return agent in nx.articulation_points(nx.from_numpy_array(self._with_gaps_closed(joins[None])[0]))

    def _with_gaps_closed(self, members: Array) -> Array:
        links = np.repeat(self.links[None], len(members), axis=0)
        for agent in np.flatnonzero(~members.all(0)):
            neighbours = links[:, agent] & ~members[:, agent, None]
            links |= neighbours[:, :, None] & neighbours[:, None]
        return links & members[:, :, None] & members[:, None] & ~np.eye(len(self.links), dtype=bool)
