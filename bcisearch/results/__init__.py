"""A sweep's results: its scores, their means by person, their verdicts and their chance levels.

They are derived from the store here, and nowhere else. The terminal, the report, MLflow, the export
and `Sweep` only present them.

- `outcome`: one method on one subject.
- `subject`: all methods on one subject, and what was chosen.
- `summary`: all subjects, and the means over people. Begin with its `summarise`.
- `curves`: the same at each point of a curve.
- `tables`, `trouble`: the same as CSV files, and as warnings.
- `comparing`: two sweeps side by side.
"""
