"""Clean one huge image on SLURM workers: python dask_jobqueue_example.py SOURCE DEST

The nodes must see SOURCE, DEST and this Python environment. If the job is cut short, the same
command resumes it.
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import t2ff_dask as t2ff

JOBS = 10


def make_cluster(**settings):
    """Add what your site needs, such as queue=, account= or interface=."""
    return SLURMCluster(cores=8, processes=2, memory="16GiB", walltime="02:00:00", **settings)


def main(source, dest, progress=True, **settings):
    with make_cluster(**settings) as cluster, Client(cluster) as client:
        cluster.scale(jobs=JOBS)  # the run begins with the first, and the others join in
        print(t2ff.process(source, dest, client=client, progress=progress))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
