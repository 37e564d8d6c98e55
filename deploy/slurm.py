"""Run cubesar on SLURM: python deploy/slurm.py STACK.zarr RESULT.zarr --jobs 8.

It needs dask-jobqueue, and an environment and stores that all nodes see. Start it inside a job of
its own, as it hosts the scheduler. Set your site's queue, account and network interface in
~/.config/dask/jobqueue.yaml.
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import cubesar


def main() -> None:
    """Submit the workers, run, and print the summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source")
    parser.add_argument("output")
    parser.add_argument("--jobs", type=int, default=8)
    parser.add_argument("--cores", type=int, default=8, help="of each job; each gets 4 GB")
    parser.add_argument("--walltime", default="04:00:00")
    options = parser.parse_args()
    cluster = SLURMCluster(
        cores=options.cores,
        processes=options.cores,
        memory=f"{4 * options.cores}GB",
        walltime=options.walltime,
        # Nodes are shared, so all traffic is encrypted, with keys made for this run.
        security=True,
    )
    with cluster, Client(cluster):
        cluster.scale(jobs=options.jobs)
        print(cubesar.run(options.source, options.output).sar.summary())


if __name__ == "__main__":
    main()
