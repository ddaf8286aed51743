"""Ctrl-C that is never lost.

Python raises KeyboardInterrupt wherever the program happens to be. CasADi may swallow it or turn it into another
error, and Python itself drops it in a finalizer. So the press is remembered, is raised only where that is safe, and is
sent again until the guarded block has ended.
"""

import _thread
import signal
import sys
import threading
import time
from types import FrameType

_RESEND = 0.005
"""Seconds. Most moments may fall inside CasADi, so it takes some tens of tries to find one that does not."""
_FINALIZING = ("weakref", "_weakrefset")


class Interruptible:
    """A block that ends in KeyboardInterrupt if Ctrl-C is pressed during it, whatever it catches or raises.

    Blocks may nest. They do nothing outside the main thread, or in a program that handles the signal itself.
    """

    def __enter__(self) -> None:
        global _outermost
        if _outermost or not _in_main_thread():
            return
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self.pressed = self._resent = self._ended = False
            self._sending = threading.Lock()
            signal.signal(signal.SIGINT, self._handle)
            _outermost = self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        global _outermost
        pressed = was_interrupted()
        if _outermost is self:
            with self._sending:
                self._ended = True
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _outermost, pressed = None, self.pressed
        if pressed and not isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt from None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        resent, self._resent = self._resent, False
        if not self.pressed:
            self.pressed = True
            _thread.start_new_thread(self._resend, ())  # `threading` takes locks that the interrupted code may hold
        if not self._ended and _can_raise(frame) and not (resent and _is_unwinding()):
            raise KeyboardInterrupt

    def _resend(self) -> None:
        while not self._ended:
            time.sleep(_RESEND)
            with self._sending:
                if not self._ended:
                    self._resent = True
                    _thread.interrupt_main()


_outermost: Interruptible | None = None


def was_interrupted() -> bool:
    """Whether Ctrl-C has been pressed in the `Interruptible` block that is running."""
    return _in_main_thread() and _outermost is not None and _outermost.pressed


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _can_raise(frame: FrameType | None) -> bool:
    while frame:
        package = str(frame.f_globals.get("__name__"))
        if package.partition(".")[0] in ("casadi", *_FINALIZING) or package == __name__:
            return False
        if frame.f_code.co_name == "__del__":
            return False
        frame = frame.f_back
    return True


def _is_unwinding() -> bool:
    """Whether an interrupt is on its way out already, so that another would only cut short the tidying up."""
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
