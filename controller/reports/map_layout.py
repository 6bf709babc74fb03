"""Places on a map for the nodes of a network that has no coordinates."""

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from controller.model.network import Network
from controller.model.topology import Topology
from controller.routing.paths import distances

# From this many nodes on, a spring layout is slow and comes out tangled.
_MANY_NODES = 100
_PIVOTS = 40


def laid_out(network: Network) -> dict[str, tuple[float, float]]:
    if len(network.nodes) < _MANY_NODES:
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(node.id for node in network.nodes)
        graph.add_edges_from((link.a, link.b) for link in network.links)
        places = nx.spring_layout(graph, iterations=200, seed=1)
        return {node: (1.5 * float(x), float(y)) for node, (x, y) in places.items()}
    rows = zip(network.nodes, _true_to_scale(Topology(network)), strict=True)
    return {node.id: (float(x), float(y)) for node, (x, y) in rows}


def _true_to_scale(topology: Topology) -> NDArray[np.float64]:
    """Multidimensional scaling of the km to a few pivots (Brandes and Pich 2006)."""
    nodes, columns = list(topology.nodes), []
    nearest = np.full(len(nodes), np.inf)
    for _ in range(_PIVOTS):  # each as far as can be from the others
        km = distances(topology, nodes[int(nearest.argmax())])
        columns.append(np.array([km.get(node, np.inf) for node in nodes]))
        nearest = np.minimum(nearest, columns[-1])
    table = np.array(columns).T
    squares = np.minimum(table, table[np.isfinite(table)].max() or 1) ** 2  # for islands
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, weights, _ = np.linalg.svd(squares, full_matrices=False)
    places: NDArray[np.float64] = axes[:, :2] * np.sqrt(weights[:2])
    return places
