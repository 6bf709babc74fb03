"""The command line, with a daemon that treats every job as a long one.

It pauses at nearly every pause point, moves dry runs to the copy, and abandons changes at a cut.
"""

from controller import slices

slices.SLICE_SECONDS = 0.00002

from controller.daemon import jobs  # noqa: E402 (others copy these constants as they are imported)

jobs.SHORT_JOB_SECONDS = 0.0005

if __name__ == "__main__":
    from controller.cli.main import main

    main()
