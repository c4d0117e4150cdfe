"""The public functions and classes, which `resopt` itself offers by name.

The package imports nothing itself, so that each public name loads only what that name needs. Import each module by its
path.

- `model`, `studies`, `wrapper`: the public classes, each of which wraps the internal data that lower layers work on.
- `study_keys`: the types of the studies' keyword arguments.
- `decks`, `array_models`, `loading`: getting a model or a study.
- `cache`: `enable_cache`.
- `run`: `simulate`, `optimize` and `evaluate`.
- `workflows`: the table that gives each kind of study its `Workflow`, which `run` and the commands call.
- `workflow_base`, `longterm_workflow`, `standalone_workflows`, `evaluate`: the workflows themselves.
- `verification`: replaying a plan in another simulator.
- `results`, `notebook`: saving and loading results, and showing them in a notebook.

To add a kind of study, write a `StudyWorkflow` for its data and add a line to `workflows`, give it a public class
in `studies`, and add its summary and figure to `resopt.report.registry`.
"""
