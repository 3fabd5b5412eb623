"""The fleet page of `wmber-probe serve`.

Messages go into a `Board`, which holds all that is known, in memory. A request takes a `Snapshot`
of it and fills a template. The browser's only script fetches its own address again and patches the
difference in, so a view is wholly described by its address, and works without the script too.
"""
