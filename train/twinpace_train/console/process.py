"""The console's socket and its process. Apart from the server's loop, no page can delay an acknowledgement."""

import errno
import logging
import multiprocessing
import os
import pickle
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import uvicorn

from twinpace.errors import TwinpaceError
from twinpace.system.daemon import start_logging
from twinpace_train.server.children import call_for_the_parent
from twinpace_train.server.settings import ConsoleSettings, ServerSettings, is_loopback
from twinpace_train.server.vitals import Vitals

log = logging.getLogger(__name__)

_PORTS_TRIED = 20
_MOST_CONNECTIONS = 500
_NICENESS = 5
_RESTART = 5.0
_TO_BE_FREED = 3.0  # seconds for which the console of a server that was just killed may still hold the port


def listen(settings: ConsoleSettings, file: str) -> socket.socket | None:
    """A port that the settings name must be free. In place of the default, the next free one will do."""
    if settings.listen is None:
        return None
    _check_certificate(settings, file)
    (host, port), chosen = settings.listen, bool({"listen", "url"} & settings.model_fields_set)
    for own in range(port, port + (1 if chosen else _PORTS_TRIED)):
        try:
            channel = _bound(host, own, _TO_BE_FREED if own == port else 0.0)
        except OSError as error:
            cause = f"{file}: console: cannot listen on {host}:{own} ({(error.strerror or '').partition(' (')[0]})."
            if chosen:
                raise TwinpaceError(f"{cause} Give another address or port as console.listen, or off.") from None
        else:
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if not is_loopback(host) and not settings.cert_file:
                log.warning("console: tokens travel unencrypted on %s. Give console.cert_file, or use a proxy.", host)
            return channel
    log.warning("%s The server runs without a console. Give a free port as console.listen.", cause)
    return None


def address(settings: ConsoleSettings, port: int) -> str:
    """What people open."""
    host = settings.listen[0] if settings.listen else ""
    host = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return settings.url or f"{'https' if settings.cert_file else 'http'}://{host}:{port}"


@contextmanager
def serving(settings: ServerSettings, channel: socket.socket, vitals: Vitals) -> Iterator[None]:
    """Should the process die, another takes its place."""
    stop, context = threading.Event(), multiprocessing.get_context("spawn")

    def keep_up() -> None:
        while not stop.is_set():
            arguments = [pickle.dumps(partial(_serve, settings)), channel, vitals]
            process = context.Process(target=call_for_the_parent, args=arguments, daemon=True)
            process.start()
            while process.is_alive() and not stop.wait(0.2):
                pass
            process.kill()
            process.join()
            if not stop.wait(_RESTART):
                log.error("console: its process ended with the status %s, and is started again", process.exitcode)

    (thread := threading.Thread(target=keep_up, name="console", daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        channel.close()


def _serve(settings: ServerSettings, channel: socket.socket, vitals: Vitals) -> None:
    from twinpace_train.console.app import Console

    start_logging()
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    own = settings.console
    config = uvicorn.Config(
        Console(settings, own.listen[0] if own.listen else "", vitals).app(),
        loop="asyncio",
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        ssl_certfile=own.cert_file,
        ssl_keyfile=own.key_file,
    )
    uvicorn.Server(config).run([channel])


def _bound(host: str, port: int, patience: float) -> socket.socket:
    deadline = time.monotonic() + patience
    while True:
        try:
            return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() >= deadline:
                raise
        time.sleep(0.1)


def _check_certificate(settings: ConsoleSettings, file: str) -> None:
    if settings.cert_file:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            raise TwinpaceError(
                f"{file}: console: {settings.cert_file} cannot be used ({error.strerror}). Give a PEM certificate as "
                "cert_file, and its key, without a passphrase, as key_file."
            ) from None
