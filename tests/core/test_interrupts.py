import _thread
import contextlib
import signal
import threading
import time

import casadi as ca
import pytest
from models import one_stock

import bioecon
from bioecon.core.clock import Clock
from bioecon.core.kernel import exclusive

PATIENCE = 20


@pytest.fixture(autouse=True)
def usual_handler():
    """A process started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def swallow():
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_ctrl_c_is_never_lost_while_casadi_builds_expressions(capfd):
    @exclusive
    def build(delay):
        x, end = ca.SX.sym("x", 3), time.monotonic() + PATIENCE
        threading.Timer(delay, _thread.interrupt_main).start()
        while time.monotonic() < end:
            ca.Function("f", [x], [ca.vertcat(x[0] * 2.0, ca.fmax(x[1], 1), [1, 2])])([1, 2, 3])
        finished.append(delay)

    finished = []
    for k in range(40):
        with pytest.raises(KeyboardInterrupt):
            build(0.005 + k / 5000)
        assert not finished
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("then", [lambda: None, lambda: 1 / 0, Clock().tick, lambda: time.sleep(0.05)])
def test_a_swallowed_interrupt_comes_back(then):
    with pytest.raises(KeyboardInterrupt):
        exclusive(lambda: (swallow(), then()))()
    assert exclusive(lambda: Clock().tick() or "the next call is not affected")()


def test_tidying_up_is_not_interrupted_again():
    @exclusive
    def work():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            time.sleep(0.05)
            tidied.append(True)

    tidied = []
    with pytest.raises(KeyboardInterrupt):
        work()
    assert tidied


@pytest.mark.parametrize(
    ("analysis", "problem"),
    [("optimize", one_stock()), ("optimize", one_stock(decisions_every=1, horizon=9)), ("feedback", one_stock())],
    ids=["continuous", "steps", "feedback"],
)
def test_an_analysis_stops_at_its_next_step(analysis, problem):
    calls = []
    with pytest.raises(KeyboardInterrupt):
        getattr(bioecon, analysis)(problem, progress=lambda stage: (calls.append(stage), swallow()))
    assert len(calls) == 1


def test_a_programs_own_handler_is_left_alone():
    presses = []
    signal.signal(signal.SIGINT, lambda *_: presses.append(1))
    exclusive(signal.raise_signal)(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert presses == [1]
