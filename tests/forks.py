"""Starting `icepoint` without paying for its imports, which are most of what a command costs.

A template process imports everything once, and each command is a fork of it: a process of its
own, with its own folder, environment, streams, locks, signals and exit status.

A fork cannot show what a command imports, or how much memory it takes. So the benchmarks and the
tests of the manual, of packaging and of deployment start Python anew, as does the fault run.
"""

import atexit
import gc
import json
import os
import pkgutil
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryFile

import typer.main
import typer.testing

from icepoint_services.cli import app, main
from icepoint_services.cli.footprint import limit_libraries

_PACKAGES = ("icepoint", "icepoint_ingest", "icepoint_dashboards", "icepoint_services")
_IMPORTED_LATE = ("apprise", "uvloop")


class Fork:
    """The part of `subprocess.Popen` that the tests use. The three streams are open files."""

    def __init__(self, arguments, *, stdin, stdout, stderr, cwd, env):
        self.arguments, self.returncode = list(map(str, arguments)), None
        order = json.dumps([self.arguments, str(Path(cwd or ".").resolve()), env]).encode()
        self._news, theirs = socket.socketpair()
        with theirs:
            files = [each.fileno() for each in (stdin, stdout, stderr, theirs)]
            socket.send_fds(_template(), [order], files)
        self.pid = self._hear()

    def _hear(self):
        news = self._news.recv(4)
        assert news, "the template process has ended"
        return int.from_bytes(news, signed=True)

    def wait(self, timeout=None):
        if self.returncode is None:
            waiting = select.poll()
            waiting.register(self._news, select.POLLIN)
            if not waiting.poll(timeout and 1000 * timeout):
                raise subprocess.TimeoutExpired(self.arguments, timeout)
            with self._news:
                self.returncode = self._hear()
        return self.returncode

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@cache
def _template():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        # Python 3.12 warns of a fork beside any thread, and polars has two idle ones.
        quiet = "-Wignore:This process:DeprecationWarning"
        command = [sys.executable, "-P", quiet, __file__]
        # Python's streams remember what kind of file they began with, so it is the forks' kind.
        with TemporaryFile() as output:
            process = subprocess.Popen(command, stdin=theirs, stdout=output)
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


def build_commands_once():
    """Typer would build the whole tree of commands from their signatures for every call."""
    typer.main.get_command = typer.testing._get_command = cache(typer.main.get_command)


def _import_everything():
    limit_libraries()
    for package in map(import_module, _PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                import_module(module.name)
    for name in _IMPORTED_LATE:
        import_module(name)
    build_commands_once()
    typer.main.get_command(app)
    gc.freeze()


def _tell(listener, number):
    with suppress(OSError):
        listener.send(number.to_bytes(4, signed=True))


def _fork_on_order():
    """Returns only in a fork. Whoever gave the order is told the fork's id, and later its end."""
    orders, listeners = socket.socket(fileno=os.dup(0)), {}
    signals, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    signal.set_wakeup_fd(wakeup.fileno())
    signal.signal(signal.SIGCHLD, lambda *_: None)
    while True:
        if signals in select.select([orders, signals], [], [])[0]:
            signals.recv(4096)
            while listeners and (end := os.waitpid(-1, os.WNOHANG))[0]:
                with listeners.pop(end[0]) as listener:
                    _tell(listener, os.waitstatus_to_exitcode(end[1]))
            continue
        order, files, *_ = socket.recv_fds(orders, 1 << 20, 4)
        if not order:
            for pid in listeners:
                os.kill(pid, signal.SIGKILL)
            os._exit(0)
        *streams, listener = *files[:3], socket.socket(fileno=files[3])
        pid = os.fork()
        for number, stream in enumerate(streams):
            if not pid:
                os.dup2(stream, number)
            os.close(stream)
        if not pid:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            for each in (orders, signals, wakeup, listener, *listeners.values()):
                each.close()
            return json.loads(order)
        listeners[pid] = listener
        _tell(listener, pid)


def _become(arguments, cwd, env):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[:] = ["icepoint", *arguments]
    try:
        main()
    except SystemExit as stop:
        # The last thing at exit, after the threads have ended: taking modules apart is slow.
        atexit.register(_leave, stop.code)
        raise


def _leave(status):
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status or 0)


if __name__ == "__main__":
    _import_everything()
    _become(*_fork_on_order())
