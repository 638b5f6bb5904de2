import threading
import time

import pytest

from streammix.engines.threads import Threads


@pytest.mark.parametrize("at_once", [None, 1, 2])
def test_results_come_in_order_within_the_limit(at_once):
    running, most = set(), []

    def task(item):
        running.add(item)
        most.append(len(running))
        time.sleep(0.001 * (item % 3))
        running.remove(item)
        return item

    with Threads(4) as threads:
        assert list(threads.map(task, range(100), at_once)) == list(range(100))
    assert max(most) <= (at_once or 4)


def test_the_first_failure_is_raised_once_no_task_is_running():
    running, together = set(), threading.Barrier(3)

    def task(item):
        running.add(item)
        if item < 3:
            together.wait()
        time.sleep([0.02, 0.01, 0.05, 0][min(item, 3)])
        running.remove(item)
        if item < 2:
            raise ValueError(item)

    with Threads(3) as threads:
        with pytest.raises(ValueError, match="0"):
            list(threads.map(task, range(50)))
        assert not running
