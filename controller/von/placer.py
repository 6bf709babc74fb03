"""Answer queries about one network by any heuristic method, remembering routes and prices."""

from collections.abc import Callable
from functools import lru_cache, partial

from controller.model.errors import Reason, Refusal
from controller.model.network import Network
from controller.model.topology import Topology
from controller.routing.path_cache import PathCache
from controller.von.cost_model import CostModel, RouteChoice
from controller.von.problem import Method, Placement, Problem, Query
from controller.von.search import best_hosts
from controller.von.xie import NodeMapping


def never() -> bool:
    return False


class Placer:
    def __init__(self, network: Network) -> None:
        self._path_cache = PathCache(Topology(network))
        self._cost_model = lru_cache(4)(partial(CostModel, self._path_cache))

    def problem(self, query: Query, routing: RouteChoice) -> Problem:
        return Problem(query, self._path_cache.topology, self._cost_model(routing, query.avoid))

    def place(self, query: Query, expired: Callable[[], bool] = never) -> Placement:
        """Once `expired`, the default gives the best that it has, and the others refuse."""
        if query.method is Method.DEFAULT:
            rough, fine = (
                self.problem(query, x) for x in (RouteChoice.SHORTEST, RouteChoice.CHEAPEST)
            )
            hosts = best_hosts(rough, fine, self._path_cache, expired)
            return (rough if expired() else fine).placement(hosts)
        if query.method is Method.EXACT:
            raise Refusal(Reason.UNSUPPORTED, "the exact method needs the solver")
        look_ahead = query.method is Method.MC_SVONM
        problem = self.problem(query, RouteChoice.SHORTEST if look_ahead else RouteChoice.TWO_STEP)
        return problem.placement(NodeMapping(problem, expired, look_ahead=look_ahead).hosts())
