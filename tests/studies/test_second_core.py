"""Work on a second core gives what it would have given here, and leaves no process behind."""

import multiprocessing
import os
import sys
import time

import pytest

from fishopt.studies.second_core import meanwhile, on_both_cores, second_core_allowed

HAS_ONE = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def test_a_library_call_never_forks():
    with meanwhile(os.getpid) as result:
        assert result() == os.getpid()


def test_a_command_shares_the_work_and_keeps_its_order():
    with second_core_allowed():
        found = on_both_cores(lambda item: (item, os.getpid()), range(5))
    assert [item for item, _ in found] == [0, 1, 2, 3, 4] and len({pid for _, pid in found}) == 1 + HAS_ONE


def test_a_failure_there_is_raised_here():
    with second_core_allowed(), meanwhile(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()


def test_work_that_is_no_longer_wanted_is_stopped():
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), second_core_allowed(), meanwhile(lambda: time.sleep(600)):
        raise KeyboardInterrupt
    assert set(multiprocessing.active_children()) <= before
