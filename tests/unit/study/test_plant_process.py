"""The loads of a plant's tasks."""

import pytest

from resopt.schema import InputContext, TaskTable
from resopt.study.plant_process import compute_task_loads


def test_a_recycle_gives_the_sum_of_a_geometric_series():
    tasks = [
        TaskTable(name="trap", inlets=["crude", "slop"], outlet="liquid", splits={"flare": {"gas": 1}}),
        TaskTable(name="desalter", inlets="liquid", outlet="export", splits={"slop": {"oil": "20 %"}}),
    ]
    loads = compute_task_loads(InputContext("tasks", "metric"), tasks)
    # The supplies are oil, water, gas, chemical and fresh water.
    assert loads["trap"] == pytest.approx([1 / (1 - 0.2), 1, 1, 0, 0])
    assert loads["desalter"] == pytest.approx([1 / (1 - 0.2), 1, 0, 0, 0])
