"""How an executor's calls get to the fleet and back.

A call waits in the `backlog` until the `dispatcher` sends it, with its neighbours, as the items of one job: a
`batch`. The `watchers` follow the jobs, and the `collector` settles their futures.

A call that was sent but has not started can be taken back. Its job is paused, and the calls that no chunk has
had return to the backlog. That is how such a call is canceled, and it makes sending too many calls harmless.
"""
