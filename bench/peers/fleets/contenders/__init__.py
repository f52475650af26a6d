"""One module for each contender, named in `trial.Contender`.

Each has a context manager, `started(trial, work)`. It starts a cluster, waits until that is idle and ready,
and gives a function that submits the work and waits for it. It runs in the namespaces that `trial.py` makes,
and the processes that it starts end with those.
"""
