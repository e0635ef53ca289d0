"""What a second core gives a long scramble test, and whether its memory grows."""

from functools import partial

import numpy as np
from common import main, peak_bytes, seconds, show

import widefit as wf


def cores() -> None:
    fit = wf.sis("y ~ .", wf.simulate.sis(3, "binomial").data)
    fit.scramble_test(20, n_jobs=2)  # Starts the workers.
    times = [
        [seconds(partial(fit.scramble_test, 299, n_jobs=jobs), 1, False) for jobs in (1, 2)]
        for _ in range(3)
    ]
    one, two = np.median(times, axis=0)
    title = "299 scrambles of a binomial `sis` fit at 400 x 1,000, median of 3"
    show(title, ["one job (s)", "two jobs (s)", "ratio (target 1.6)"], [[one, two, one / two]])


def memory() -> None:
    fit = wf.sis("y ~ .", wf.simulate.sis(n=100, p=2000).data)
    fit.scramble_test(2)
    rows = [[n, peak_bytes(partial(fit.scramble_test, n)) / 1e6] for n in (20, 400)]
    show("Peak memory of a scramble test at 100 x 2,000", ["scrambles", "MB"], rows)


if __name__ == "__main__":
    main(cores, memory)
