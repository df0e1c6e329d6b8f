"""Signals in a script's `main`, where the engine has them ask for a clean stop."""

import os
import signal
import sys
import threading


def hand_over() -> None:
    """Lets the engine have this process's signals, but not those of its forks."""
    # As in the `pruw` command, Ctrl-C then stops at the end of a round, and a second one at once.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform == "win32":
        return

    # A `multiprocessing.Pool` ends its forks with SIGTERM and waits for them, so they must not
    # inherit the engine's handler. The signal is held back until each has the script's own again.
    scripts_handler = signal.getsignal(signal.SIGTERM) or signal.SIG_DFL
    forking = threading.local()

    def hold_back() -> None:
        forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])

    def let_through() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, forking.mask)

    def in_fork() -> None:
        signal.signal(signal.SIGTERM, scripts_handler)
        let_through()

    os.register_at_fork(before=hold_back, after_in_parent=let_through, after_in_child=in_fork)
