"""A real server with its console, and a connection that speaks for gateways."""

import json
import re
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlencode

from examples.broker import SERVER, Broker, free_port
from examples.processes import Service, until
from tests.server.stand_in import settings_in, topic_of
from twinpace.link.connection import Connection

# Lets the one connection speak for every gateway.
_SPEAKER = "\nuser speaker\ntopic readwrite twinpace/#\n"


class Answer(NamedTuple):
    status: int
    headers: dict
    text: str

    def json(self):
        return json.loads(self.text)


class Served:
    def __init__(self, folder, broker, link, **more):
        self.port, self._link = free_port(), link
        given = settings_in(folder, broker=broker.section(SERVER), console=self.port) | more
        self.server = Service("twinpace-train", "serve", folder / "server.yaml", given)

    @property
    def token(self):
        return re.search(r"tp_\S+", self.server.log.read_text())[0]

    def send(self, *messages, gateway="north", plant="tank"):
        for message in messages:
            until(lambda own=message: self._link.publish(topic_of(own, gateway, plant), own.encode()))

    def ask(self, path, body=None, *, token=None, headers=(), source="127.0.0.1", **query):
        headers = dict(headers) | ({"Authorization": f"Bearer {token}"} if token else {})
        if isinstance(body, dict):
            body = json.dumps(body) if path.startswith("/api/") else urlencode(body)
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=180, source_address=(source, 0))) as link:
            link.request("GET" if body is None else "POST", f"{path}?{urlencode(query)}".rstrip("?"), body, headers)
            answer = link.getresponse()
            return Answer(answer.status, {k.lower(): v for k, v in answer.getheaders()}, answer.read().decode())


@contextmanager
def served(folder, **more):
    broker = Broker(folder / "broker", ["speaker"])
    if (acl := broker.folder / "acl").exists():
        acl.write_text(acl.read_text() + _SPEAKER)
    with broker, Connection(broker.settings("speaker"), "speaker") as link:
        own = Served(folder, broker, link, **more)
        with own.server:
            until(lambda: ": connected" in own.server.log.read_text())
            yield own
        print(own.server.log.read_text())
