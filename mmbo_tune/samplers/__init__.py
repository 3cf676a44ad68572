"""What plugs into an Optuna study: the samplers, the pruner and the stopping callback."""
