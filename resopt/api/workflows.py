"""The one table that says how each kind of model or study is simulated, optimised, evaluated and checked."""

from collections.abc import Callable
from typing import Any

from resopt.api.longterm_workflow import LongTermWorkflow, ModelWorkflow
from resopt.api.standalone_workflows import NetworkWorkflow, PlantWorkflow
from resopt.api.workflow_base import Workflow, make_wrong_type_error
from resopt.api.wrapper import unwrap
from resopt.problem import ModelData
from resopt.study import LongTermStudyData, NetworkStudyData, PlantStudyData

_WORKFLOWS: dict[type, Callable[[Any], Workflow]] = {
    ModelData: ModelWorkflow,
    LongTermStudyData: LongTermWorkflow,
    NetworkStudyData: NetworkWorkflow,
    PlantStudyData: PlantWorkflow,
}
"""The workflow class for each class of internal data."""


def create_workflow(given: object, function_name: str = "simulate") -> Workflow:
    """Return the workflow of a model or a study.

    Args:
        given: A public model or study, or its internal data.
        function_name: The public function that was called, for the error message.

    Raises:
        InputError: `given` is neither a model nor a study.
    """
    contents = unwrap(given)
    if type(contents) not in _WORKFLOWS:
        raise make_wrong_type_error(function_name, type(given).__name__)
    return _WORKFLOWS[type(contents)](contents)
