"""Flattens the tree of groups into the simulator's arrays of targets, well weights and guide rates.

A target is shared out level by level: among the members of its group, then among the members of each of those. A member
is a well, or a subgroup that has a guide rate.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from reservoir import ControlMode, GroupTargets
from resopt.core.errors import InputError
from resopt.deck.schedule_state import OUTSIDE_GROUP_CONTROL, DeckGroup, DeckGroupTarget, DeckGuideRate, FieldSnapshot


class _TargetInForce(NamedTuple):
    """One production or injection target, with the group to which it belongs."""

    injected: ControlMode | None
    """The kind of rate, water or gas, whose injection is limited, or None for a target of production."""
    group: str
    target: DeckGroupTarget

    @property
    def is_injected_voidage(self) -> bool:
        """Whether the target is of injection in reservoir volumes, towards which both fluids count."""
        return self.injected is not None and self.target.measure is ControlMode.VOIDAGE


def list_ancestry(groups: dict[str, DeckGroup], name: str) -> list[str]:
    """Return a group's name, then its parent's, and so on up to FIELD."""
    names = []
    while name:
        names.append(name)
        name = groups[name].parent
    return names


def compute_efficiency(snapshot: FieldSnapshot, well_name: str, group: str = "FIELD") -> float:
    """Return the fraction of a well's flowing rate that counts towards a group, or 0 if the well is not under it.

    The fraction is the product of the efficiency factors of the well and of the groups below `group`.
    """
    well = snapshot.wells[well_name]
    ancestry = list_ancestry(snapshot.groups, well.group)
    if group not in ancestry:
        return 0.0
    between = ancestry[: ancestry.index(group)]
    return well.efficiency * math.prod(snapshot.groups[name].efficiency for name in between)


def _list_targets(snapshot: FieldSnapshot, *, has_gas: bool) -> list[_TargetInForce]:
    """Return all group targets in the order in which they are met: production before injection, inner groups first.

    Of the two injected fluids, the one with a target in reservoir volumes comes last, to make up for the other.
    """
    names = sorted(snapshot.groups, key=lambda name: -len(list_ancestry(snapshot.groups, name)))
    production, gas, water = (
        [
            _TargetInForce(injected, name, target)
            for name in names
            for target in snapshot.groups[name].get_control(injected).targets
            if has_gas or ControlMode.GAS not in (injected, target.measure)
        ]
        for injected in (None, ControlMode.GAS, ControlMode.WATER)
    )
    by_gas, by_water = ([each.group for each in targets if each.is_injected_voidage] for targets in (gas, water))
    for pair in itertools.product(by_gas, by_water):
        if any(one in list_ancestry(snapshot.groups, other) for one, other in (pair, pair[::-1])):
            raise InputError(
                f"GCONINJE: both gas and water have a limit in reservoir volumes in group {pair[0]}; "
                "give one of the two a surface rate"
            )
    return production + (water + gas if by_gas else gas + water)


def _list_guided_subgroups(
    snapshot: FieldSnapshot, well_name: str, in_force: _TargetInForce
) -> list[tuple[str, DeckGuideRate]]:
    """Return the name and guide rate of each subgroup that has one, from a target's group down to a well."""
    ancestry = list_ancestry(snapshot.groups, snapshot.wells[well_name].group)
    subgroups = []
    for name in reversed(ancestry[: ancestry.index(in_force.group)]):
        guide_rate = snapshot.groups[name].get_control(in_force.injected).guide_rate
        if guide_rate is not None:
            subgroups.append((name, guide_rate))
    return subgroups


class _GroupTargetArrays:
    """The simulator's arrays of group targets while they are being filled, indexed by snapshot, target and well.

    Attributes:
        rate: Each target's fixed rate in m3/day. It is infinite in the rows that a snapshot does not use.
        measure: The kind of rate that each target limits.
        weight: The fraction of each well's rate that counts towards the target.
        guide_factor: The efficiency of the groups between the well and the target's group, which scales its guide rate.
        reinjected: The fraction of each producer's rate that is added to an injection target.
        members: For each level, the first well of the member to which each well belongs.
        guide_rates: For each level, that member's guide rate.
        guide_measures: For each level, the kind of rate to which that guide rate refers.
    """

    def __init__(self, snapshot_count: int, target_count: int, well_names: list[str]) -> None:
        """Allocate arrays in which no target is in force, and which have no levels yet."""
        self.well_names = well_names
        shape = (snapshot_count, target_count, len(well_names))
        self.rate = np.full((snapshot_count, target_count), np.inf)
        self.measure = np.full((snapshot_count, target_count), ControlMode.LIQUID, np.int32)
        self.weight = np.zeros(shape)
        self.guide_factor = np.zeros(shape)
        self.reinjected = np.zeros(shape)
        self.members: list[np.ndarray] = []
        self.guide_rates: list[np.ndarray] = []
        self.guide_measures: list[np.ndarray] = []

    def _set_member(self, level: int, index: tuple[int, int, int], first_well: int, guide_rate: DeckGuideRate) -> None:
        """Record a well's member and its guide rate on one level. On a new level, each well is first its own member."""
        if level == len(self.members):
            self.members.append(np.tile(np.arange(len(self.well_names), dtype=np.int32), (*self.rate.shape, 1)))
            self.guide_rates.append(np.full(self.weight.shape, np.nan))
            self.guide_measures.append(np.full(self.weight.shape, ControlMode.LIQUID, np.int32))
        self.members[level][index] = first_well
        self.guide_rates[level][index] = guide_rate.rate
        self.guide_measures[level][index] = guide_rate.measure

    def fill_target(
        self, row: tuple[int, int], snapshot: FieldSnapshot, in_force: _TargetInForce, *, as_forecast: bool
    ) -> None:
        """Write one target, and every well's part in it, into the `row` given by the snapshot and target indices."""
        target = in_force.target
        self.rate[row] = target.rate
        self.measure[row] = target.measure
        first_wells: dict[str, int] = {}
        for number, name in enumerate(self.well_names):
            well = snapshot.wells.get(name)
            if well is None or well.control is None:
                continue
            index = (*row, number)
            if not well.control.is_injector:
                self.reinjected[index] = target.fraction * compute_efficiency(snapshot, name, target.source_group)
            weight = compute_efficiency(snapshot, name, in_force.group)
            if well.control.injected is not in_force.injected:
                if well.control.is_injector and in_force.is_injected_voidage and weight:
                    self.reinjected[index] = -weight
                continue
            if not weight:
                continue
            self.weight[index] = weight
            self.guide_factor[index] = weight / well.efficiency

            subgroups = _list_guided_subgroups(snapshot, name, in_force)
            for level, (subgroup, guide_rate) in enumerate(subgroups):
                self._set_member(level, index, first_wells.setdefault(subgroup, number), guide_rate)
            guide_rate = well.guide_rate._replace(rate=well.guide_rate.rate * self.guide_factor[index])
            if well.control.observed_rates is not None and not as_forecast:
                guide_rate = OUTSIDE_GROUP_CONTROL
            elif in_force.injected is not None and guide_rate.measure is not ControlMode.VOIDAGE:
                guide_rate = guide_rate._replace(measure=in_force.injected)
            self._set_member(len(subgroups), index, number, guide_rate)


def build_group_targets(
    snapshots: list[FieldSnapshot], well_names: list[str], *, has_gas: bool, as_forecast: bool = False
) -> GroupTargets | None:
    """Build the simulator's group targets for each snapshot, or return None if no target covers any well.

    A well under history control counts towards its groups' targets, but is not cut back to meet them. With
    `as_forecast`, such a well is treated like any other.
    """
    targets = [_list_targets(snapshot, has_gas=has_gas) for snapshot in snapshots]
    if not any(targets):
        return None
    arrays = _GroupTargetArrays(len(snapshots), max(map(len, targets)), well_names)
    for snapshot_index, snapshot in enumerate(snapshots):
        for target_index, in_force in enumerate(targets[snapshot_index]):
            arrays.fill_target((snapshot_index, target_index), snapshot, in_force, as_forecast=as_forecast)
    if not arrays.members:
        return None
    return GroupTargets(
        arrays.rate,
        arrays.measure,
        arrays.weight,
        arrays.guide_factor,
        arrays.reinjected,
        np.stack(arrays.members, axis=2),
        np.stack(arrays.guide_rates, axis=2),
        np.stack(arrays.guide_measures, axis=2),
        np.array([snapshot.guide_rate_formula for snapshot in snapshots], float)[:, : None if has_gas else -2],
    )
