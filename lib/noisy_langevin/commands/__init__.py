"""The command line, and what it runs: sweeps, notebooks and the report."""
