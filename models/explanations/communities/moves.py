"""The kernel that moves nodes between clusters."""

import numpy as np

from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import allocating_kernel

LOYALTY = 1e-6  # of a node's degree: it leaves its cluster only for a gain above this
TIE = 1e-9  # gains that are relatively this near count as equal, and the first cluster wins


@allocating_kernel
def best_clusters(
    starts: Ints,
    neighbours: Ints,
    weights: Floats,
    degrees: Floats,
    labels: Ints,
    shares: Floats,
    movers: Ints,
) -> Ints:
    """For each mover, the cluster of a neighbour in which it adds most modularity, or else its own.

    `shares` is each cluster's share of all degrees. With zeros, the strongest tie wins.
    """
    best = np.empty(len(movers), np.int64)
    gains, tied_to = np.zeros(len(shares)), np.zeros(len(shares), np.int64)
    clusters, total = np.empty(len(shares), np.int64), 0.0
    for degree in degrees:
        total += degree
    for place in range(len(movers)):
        node, count = movers[place], 0
        for entry in range(starts[node], starts[node + 1]):
            cluster = labels[neighbours[entry]]
            if cluster < 0:
                continue
            if tied_to[cluster] <= place:
                tied_to[cluster], clusters[count] = place + 1, cluster
                count += 1
                own = degrees[node] / total + LOYALTY if cluster == labels[node] else 0.0
                gains[cluster] = degrees[node] * (own - shares[cluster])
            if neighbours[entry] != node:
                gains[cluster] += weights[entry]
        highest, first = -np.inf, len(shares)
        for index in range(count):
            if gains[clusters[index]] > highest:
                highest = gains[clusters[index]]
        for index in range(count):
            if clusters[index] < first and gains[clusters[index]] >= highest - TIE * abs(highest):
                first = clusters[index]
        best[place] = first if count else labels[node]
    return best
