"""Checks that a warm-up leaves nothing to compile, which would stall a live node.

Each check runs in a fresh process, since other tests have compiled everything in this one.
"""

import gc
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from numba.core.registry import CPUDispatcher

from fusion import navigator


def in_a_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compiled():
    """Give the name and signature of each kernel that this process has compiled or loaded."""
    kernels = [each for each in gc.get_objects() if type(each) is CPUDispatcher]
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}


def navigate_warm(settings, stream):
    """Give the kernels that a navigator needed after its warm-up, and its counters."""
    return in_a_fresh_process(_navigate_warm, settings, stream)


def feed_warm(warm_up, driver, data):
    """Give the kernels that a driver needed after its warm-up, and its measurements."""
    return in_a_fresh_process(_feed_warm, warm_up, driver, data)


def _navigate_warm(settings, stream):
    navigator.warm_up(settings)
    before, node = compiled(), navigator.Navigator(settings)
    for measurement in stream:
        node.push(measurement)
    assert before
    return compiled() - before, node.status()["counters"]


def _feed_warm(warm_up, driver, data):
    warm_up()
    before, measurements = compiled(), driver("file").feed(data)
    assert before
    return compiled() - before, measurements
