"""Python imports this in each process that a test starts, since its folder is on PYTHONPATH.

A short process would spend a quarter of its time collecting garbage, as it imports and as it ends.
"""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)
