"""Where the work runs: the only code that knows about ranks or hypre."""
