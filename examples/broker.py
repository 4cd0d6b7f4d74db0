"""An MQTT broker on a free loopback port, for examples, benchmarks and tests.

It is Mosquitto with the configuration and access list of deploy/ where Mosquitto is installed. Elsewhere it is amqtt,
which speaks only MQTT 3.1.1, checks no passwords or access rights, and forgets everything when it stops.
"""

import asyncio
import getpass
import logging
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

from twinpace.link.broker_settings import BrokerSettings

DEPLOY = Path(__file__).resolve().parents[1] / "deploy" / "mosquitto"
MOSQUITTO = shutil.which(
    "mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
)
# The users that deploy/mosquitto/acl names. Every other user is a gateway.
SERVER, PLANT = "twinpace-server", "plant"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """``with Broker(folder, ["gateway-1"]) as broker``. It keeps its port and its sessions from stop to start.

    ``extra`` is more Mosquitto configuration, which applies to its one listener.
    """

    def __init__(self, folder, gateways=(), *, embedded=MOSQUITTO is None, extra=""):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.kind = "amqtt" if embedded else "mosquitto"
        self.port = free_port()
        self.process = None
        password = secrets.token_hex(12)
        (self.folder / "password").write_text(password + "\n")
        if not embedded:
            self._configure([SERVER, PLANT, *gateways], password, extra)

    def section(self, user, **more):
        """The broker section of gateway.yaml or server.yaml for ``user``."""
        password_file = str(self.folder / "password")
        return {"host": "127.0.0.1", "port": self.port, "username": user, "password_file": password_file} | more

    def settings(self, user, **more):
        return BrokerSettings.model_validate(self.section(user, **more))

    def start(self):
        command = [MOSQUITTO, "-c", self.folder / "mosquitto.conf"]
        if self.kind == "amqtt":
            command = [sys.executable, Path(__file__).resolve(), str(self.port)]
        with (self.folder / "broker.log").open("ab") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.02)
        self.kill()
        raise RuntimeError(f"{self.kind} did not start:\n{(self.folder / 'broker.log').read_text()[-2000:]}")

    def stop(self):
        """SIGTERM: Mosquitto saves its sessions and retained messages."""
        self.process.terminate()
        self.process.wait(30)

    def kill(self):
        """SIGKILL: whatever was not saved is lost."""
        self.process.kill()
        self.process.wait(30)

    __enter__ = start

    def __exit__(self, *exception):
        self.kill()

    def _configure(self, users, password, extra):
        passwords = self.folder / "passwords"
        passwords.write_text("".join(f"{user}:{password}\n" for user in users))
        passwords.chmod(0o600)
        hasher = shutil.which("mosquitto_passwd") or Path(MOSQUITTO).with_name("mosquitto_passwd")
        subprocess.run([hasher, "-U", passwords], check=True, capture_output=True)
        shutil.copy(DEPLOY / "acl", self.folder)
        text = (DEPLOY / "mosquitto.conf").read_text()
        text = re.sub("/etc/mosquitto|/var/lib/mosquitto", lambda _: str(self.folder), text)
        text = text.replace("listener 1883 ", f"listener {self.port} ")
        # Started by root, Mosquitto would become a user that cannot read the folder.
        (self.folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}\n{extra}\n")


async def _serve_embedded(port):
    from amqtt.broker import Broker as Embedded

    logging.disable(logging.WARNING)
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Embedded({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve_embedded(int(sys.argv[1])))
