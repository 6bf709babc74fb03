"""The cheapest mix of line rates for a bandwidth: an unbounded covering knapsack."""

import math
from collections.abc import Sequence

from controller.model.units import Mbps, ceil_div

# Rates with a tiny common divisor would need a larger table; they are rounded down to fit.
_MAX_TABLE = 10_000


def cheapest_mix(offers: Sequence[tuple[Mbps, float]], mbps: Mbps) -> list[int]:
    """Choose from (Mb/s, price) offers, any number of each, to cover `mbps` at the least price.

    Returns indices into `offers`, highest rate first. Of equal prices, fewer pieces win.
    """
    rates = [rate for rate, _ in offers]
    unit = math.gcd(*rates)
    bulk = min(range(len(offers)), key=lambda i: (offers[i][1] / rates[i], -rates[i]))
    # `bulk` is the cheapest offer per Mb/s. Among any `rates[bulk] / unit` other lightpaths, some
    # add up to a multiple of its rate and can be replaced by it. So a large demand is mostly bulk,
    # and the table below needs to cover only the rest.
    count = max(0, mbps - rates[bulk] // unit * max(rates)) // rates[bulk]
    rest = mbps - count * rates[bulk]
    unit = max(unit, min(rest // _MAX_TABLE, rates[bulk]))
    need = ceil_div(rest, unit)
    sizes = {index: rate // unit for index, rate in enumerate(rates) if rate >= unit}

    table: list[tuple[float, int, int]] = [(0.0, 0, -1)]  # price, pieces, last piece
    for amount in range(1, need + 1):
        choices = []
        for index, size in sizes.items():
            price, pieces, _ = table[max(0, amount - size)]
            choices.append((round(price + offers[index][1], 12), pieces + 1, index))
        table.append(min(choices))
    mix = [bulk] * count
    while need > 0:
        mix.append(table[need][2])
        need -= sizes[mix[-1]]
    mix.sort(key=lambda index: -rates[index])
    while sum(rates[index] for index in mix[:-1]) >= mbps:  # rounding may have added one too many
        mix.pop()
    return mix
