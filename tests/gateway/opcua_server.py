"""An OPC UA server on loopback, as a program. It takes its settings as an argument and values on standard input."""

import asyncio
import json
import logging
import sys
from datetime import UTC, datetime

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole


class OneUser:
    def __init__(self, login):
        self._login = login

    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if [username, password] == self._login else None


async def write(server, nodes, stamp, values):
    """A value of null is reported with a bad status."""
    for name, value in values.items():
        status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if value is None else ua.StatusCodes.Good)
        moment = datetime.fromtimestamp(stamp, UTC)
        cell = value if isinstance(value, str) else float(value or 0)
        content = ua.DataValue(ua.Variant(cell), status, SourceTimestamp=moment)
        await server.write_attribute_value(nodes[name].nodeid, content)


async def serve(port, namespaces, stamp, values, login=None, certificate=None):
    server = Server(user_manager=OneUser(login) if login else None)
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    secure = ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt
    server.set_security_policy([secure if certificate else ua.SecurityPolicyType.NoSecurity])
    if certificate:
        await server.load_certificate(certificate[0])
        await server.load_private_key(certificate[1])
    nodes = {}
    for uri in namespaces:
        index = await server.register_namespace(uri)
        line = await server.nodes.objects.add_folder(index, "Line" if uri == "urn:plant" else "Other")
        for name, value in values.items():
            # Another namespace has nodes with the same ids, which a client must not take for the plant's.
            blank = "" if isinstance(value, str) else -1.0
            node = await line.add_variable(ua.NodeId(name, index), f"{index}:{name}", blank)
            nodes |= {name: node} if uri == "urn:plant" else {}
    await write(server, nodes, stamp, values)
    async with server:
        print(flush=True)
        while text := await asyncio.to_thread(sys.stdin.readline):
            await write(server, nodes, *json.loads(text))
            print(flush=True)


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    asyncio.run(serve(**json.loads(sys.argv[1])))
