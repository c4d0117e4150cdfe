"""Plants and their pipelines, and what a loading of them costs (Liu, Alhasan and Papageorgiou, section 4).

Rates are in m3/day, with gas as its oil equivalent.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray


class Bank(NamedTuple):
    """Machines that are alike, and share their load equally."""

    plant: int
    task: str
    name: str
    count: int  # type: ignore[assignment]
    low: float
    high: float
    power: NDArray
    """Of one, in kW, in rising powers of its rate."""
    load: NDArray
    """The task's, for each unit of the plant's oil, water and gas; and then for the plant's running at all."""
    of_gas: bool


class Link(NamedTuple):
    """A swing pipeline."""

    inlet: int
    outlet: int
    low: float
    high: float
    two_way: bool


class Plants(NamedTuple):
    """Arrays are by plant."""

    names: list[str]
    states: NDArray
    ranges: NDArray
    """By plant, phase and side."""
    fixed_cost: NDArray
    chemical_cost: NDArray
    """For each m3 of liquid."""
    power_cost: float
    """For a kW through a day."""
    banks: list[Bank]
    links: list[Link]


class Loading(NamedTuple):
    """How the plants run in one month."""

    running: NDArray
    transfers: NDArray
    """By link; below zero from its outlet to its inlet."""
    counts: NDArray
    """By bank, the machines that run."""
    rates: NDArray
    """Of each of them."""


class Group(NamedTuple):
    """Plants that pipelines join, with the places of its plants, links and banks among all."""

    plants: Plants
    members: NDArray
    links: list[int]
    banks: list[int]


def groups_of(plants: Plants) -> list[Group]:
    """The smallest first."""
    from scipy.sparse.csgraph import connected_components  # Slow to import, and every command loads this module.

    joined = np.eye(len(plants.names))
    for link in plants.links:
        joined[link.inlet, link.outlet] = 1
    (count, labels), groups = connected_components(joined, directed=False), []
    for members in sorted((np.flatnonzero(labels == label) for label in range(count)), key=len):
        number = {plant: index for index, plant in enumerate(members.tolist())}
        links = {
            i: link._replace(inlet=number[link.inlet], outlet=number[link.outlet])
            for i, link in enumerate(plants.links)
            if link.inlet in number
        }
        banks = {
            i: bank._replace(plant=number[bank.plant]) for i, bank in enumerate(plants.banks) if bank.plant in number
        }
        arrays: dict[str, Any] = {
            key: getattr(plants, key)[members] for key in ("states", "ranges", "fixed_cost", "chemical_cost")
        }
        own = plants._replace(
            names=[plants.names[i] for i in number], banks=[*banks.values()], links=[*links.values()], **arrays
        )
        groups.append(Group(own, members, list(links), list(banks)))
    return groups


def joined(groups: list[Group], loadings: list[Loading]) -> Loading:
    """That of all plants."""
    orders = zip(*((each.members, each.links, each.banks, each.banks) for each in groups), strict=True)
    return Loading(
        *(
            np.concatenate(parts)[np.argsort(np.concatenate(order))]
            for parts, order in zip(zip(*loadings, strict=True), orders, strict=True)
        )
    )


def moves(own: NDArray, senders: NDArray, receivers: NDArray) -> NDArray:
    """By plant, phase and transfer: what a unit of it adds. Crude goes only from the plant whose wells gave it."""
    shares, change = own / np.maximum(own.sum(1, keepdims=True), 1e-30), np.zeros((*own.shape, len(senders)))
    change[receivers, :, np.arange(len(senders))] += shares[senders]
    change[senders, :, np.arange(len(senders))] -= shares[senders]
    return change


def inlet_rates(own: NDArray, links: list[Link], transfers: NDArray) -> NDArray:
    """By plant and phase, from what their own wells give."""
    ends = np.array([(link.inlet, link.outlet) for link in links], int).reshape(-1, 2).T
    return own + moves(own, *np.where(transfers < 0, ends[::-1], ends)) @ np.abs(transfers)


def powers(plants: Plants, loading: Loading) -> NDArray:
    """By bank, of all its machines, on the exact curves."""
    return loading.counts * np.array(
        [polyval(rate, bank.power) for bank, rate in zip(plants.banks, loading.rates, strict=True)]
    )


def costs(plants: Plants, own: NDArray, days: float, loading: Loading) -> NDArray:
    """Of power, of chemicals and the fixed one, by plant."""
    power = np.bincount(np.array([bank.plant for bank in plants.banks], int), powers(plants, loading), len(own))
    liquid = inlet_rates(own, plants.links, loading.transfers)[:, :2].sum(1) * loading.running
    return np.array(
        [days * plants.power_cost * power, days * plants.chemical_cost * liquid, plants.fixed_cost * loading.running]
    )
