"""From a tag to a node of an OPC UA server: by its node id, or by the browse names that lead to it."""

import re
from collections import deque
from collections.abc import AsyncIterator

from asyncua import Client, ua

from twinpace.errors import TwinpaceError

_NODE_ID = re.compile(r"(?:ns=(?P<index>\d+);|nsu=(?P<uri>.+?);)?(?P<rest>[isgb]=.+)", re.DOTALL)
_MAX_BROWSED, _MAX_DEPTH = 2000, 12


class AddressSpace:
    """Of one session. Namespace indices may differ in the next, so nothing here outlives it.

    ``pinned`` does: for each tag with an ``ns=``, the namespace in which its node was first found. So such a tag
    follows its namespace to another index.
    """

    def __init__(self, client: Client, namespaces: list[str], pinned: dict[str, str]) -> None:
        self._client, self._namespaces, self._pinned = client, namespaces, pinned
        self._children: dict[ua.NodeId, list[ua.ReferenceDescription]] = {}

    def pin(self, tag: str, node: ua.NodeId) -> None:
        """The first two indices never move."""
        if tag.startswith("ns=") and 1 < node.NamespaceIndex < len(self._namespaces):
            self._pinned.setdefault(tag, self._namespaces[node.NamespaceIndex])

    async def find(self, tag: str, root: ua.NodeId | None = None) -> ua.NodeId:
        """A path starts from ``root``, by default the Objects folder. Raises TwinpaceError if there is no such node."""
        if match := _NODE_ID.fullmatch(tag):
            return self._node_id(match)
        node, rest = root or ua.NodeId(ua.ObjectIds.ObjectsFolder), tag.strip("/")
        while rest:
            children = await self._below(node)
            # A browse name may itself hold a slash.
            fitting = [one for one in children if f"{rest}/".startswith(f"{one.BrowseName.Name}/")]
            if not fitting:
                raise TwinpaceError(f"the server has no '{rest.partition('/')[0]}' there")
            name = max((one.BrowseName.Name for one in fitting), key=len)
            targets = {one.NodeId.to_string(): one.NodeId for one in fitting if one.BrowseName.Name == name}
            if len(targets) > 1:
                raise TwinpaceError(f"'{name}' stands for {' and '.join(targets)}; give one of these node ids")
            node, rest = next(iter(targets.values())), rest[len(name) + 1 :]
        return node

    async def variables(self, root: ua.NodeId) -> AsyncIterator[tuple[str, ua.NodeId]]:
        """The paths of the variables below ``root``, the nearest first, without the server's own diagnostics."""
        waiting, seen = deque([("", root, 0)]), {root}
        for _ in range(_MAX_BROWSED):
            if not waiting:
                return
            path, node, depth = waiting.popleft()
            for child in await self._below(node):
                if child.NodeId in seen or not child.NodeId.NamespaceIndex:
                    continue
                seen.add(child.NodeId)
                if child.NodeClass == ua.NodeClass.Variable:
                    yield path + child.BrowseName.Name, child.NodeId
                elif depth < _MAX_DEPTH:
                    waiting.append((f"{path}{child.BrowseName.Name}/", child.NodeId, depth + 1))

    async def _below(self, node: ua.NodeId) -> list[ua.ReferenceDescription]:
        if node not in self._children:
            self._children[node] = await self._client.get_node(node).get_children_descriptions()
        return self._children[node]

    def _node_id(self, match: re.Match[str]) -> ua.NodeId:
        uri, index = match["uri"] or self._pinned.get(match[0]), int(match["index"] or 0)
        if uri is not None and uri not in self._namespaces:
            raise TwinpaceError(f"the server has no namespace '{uri}', but {', '.join(self._namespaces[1:20])}")
        try:
            return ua.NodeId.from_string(f"ns={index if uri is None else self._namespaces.index(uri)};{match['rest']}")
        except (ua.UaError, ValueError):
            raise TwinpaceError("it is not a node id such as ns=2;s=Line1.Flow") from None
