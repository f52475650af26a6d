"""What a worker runs for a job that has `requirements`. All of it needs only the standard library.

`install` builds the environment, and `start` starts an interpreter in it. The worker does the caching, in
`workloads/python/src/run/environments`.
"""
