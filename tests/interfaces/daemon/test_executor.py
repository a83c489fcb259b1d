import threading

from interfaces.daemon.executor import ThreadExecutor
from interfaces.runtime.clock import Clock


async def test_a_job_that_hangs_holds_up_neither_the_wait_nor_its_successor():
    clock = Clock()
    executor = ThreadExecutor(clock)
    released = threading.Event()
    hanging = executor.submit(released.wait)
    await executor.wait(hanging, deadline=clock.real_s())
    assert not hanging.done()

    executor.restart()
    failing = executor.submit(lambda: 1 / 0)
    await executor.wait(failing, deadline=clock.real_s() + 60)
    assert isinstance(failing.exception(), ZeroDivisionError)
    released.set()
