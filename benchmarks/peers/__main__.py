"""Every comparison in one run. It stops if an answer is worse than a peer's."""

import argparse
import warnings
from importlib import import_module

import dask
from threadpoolctl import threadpool_limits

JOBS = ("search", "kriging", "inversion", "unwrapping", "linking")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("jobs", nargs="*", default=JOBS, help=", ".join(JOBS))
warnings.simplefilter("ignore")
for name in parser.parse_args().jobs:
    job = import_module(f"benchmarks.peers.{name}")
    print(f"\n{job.__doc__}", flush=True)
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        job.main()
