"""The daemon's decoding, put off and done in another process. Start reading at `measurer`.

In the daemon:
    measurer, passes, costs, budget, process
Between the two, as plain records:
    orders
In the worker:
    worker, bench
"""
