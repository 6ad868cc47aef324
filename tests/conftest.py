import os

from hypothesis import settings

# Tests already run in parallel, and start many processes. Idle BLAS threads in each would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
