"""Run one job many times, each time failing at a later change to the disk.

Usage: fail_at_each_write.py kill|full SOURCE FOLDER NAME STEP OPTIONS
Run n writes FOLDER/n/NAME. Each is a fork, so that imports and kernels load once.
"""

import errno
import itertools
import json
import os
import signal
import sys

import t2ff_dask as t2ff
from t2ff_dask.errors import RunError


def fail_at(moment, how, folder):
    changes = itertools.count()
    events = ("os.rename", "os.remove", "os.rmdir") if how == "kill" else ("os.rename",)

    def hook(event, arguments):
        if event in events and str(arguments[0]).startswith(folder) and next(changes) >= moment:
            if how == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sys.addaudithook(hook)


def run(source, dest, options):
    try:
        t2ff.process(source, dest, **options)
    except RunError as error:
        return 1 if "Free some space" in str(error) else 2
    return 0


def main(how, source, folder, name, step, options):
    t2ff.process(source, f"{folder}-warm-up/{name}", **json.loads(options))
    for moment in itertools.count(0, int(step)):
        if (child := os.fork()) == 0:
            fail_at(moment, how, folder)
            os._exit(run(source, f"{folder}/{moment}/{name}", json.loads(options)))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == 0:
            return
        assert status == (-signal.SIGKILL if how == "kill" else 1), status


if __name__ == "__main__":
    main(*sys.argv[1:])
