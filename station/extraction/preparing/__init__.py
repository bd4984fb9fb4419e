"""The stages that turn readings into smoothed curves, which all methods then share.

In order: `orient`, `floor`, `screen`, `baseline`, `noise`, then `plain` for a curve that follows
the model or `smooth` for any other. `fitted` holds the outcome, from which `plateau` and
`regularity` are read. A stage's result for one curve never depends on the others in its batch.
"""

__all__: list[str] = []
