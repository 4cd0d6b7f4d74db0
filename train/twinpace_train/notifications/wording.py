"""One notice, or a storm of them, as a message in plain text."""

from collections.abc import Sequence
from typing import Literal, NamedTuple
from urllib.parse import urlencode

from twinpace_train.server.notices import Notice
from twinpace_train.server.situation import NO_BROKER, REASONS
from twinpace_train.server.text import printable, utc

_MOST_NAMED, _LONGEST_NAME, _LONGEST_TITLE = 10, 80, 200
_ROOM = 3000  # characters for the names in a digest, which fits every common service
_ENDINGS = dict((NO_BROKER, *REASONS.values()))
_ORDER = {heading: rank for rank, heading in enumerate([*_ENDINGS, *_ENDINGS.values()])}


class Message(NamedTuple):
    title: str
    body: str
    kind: Literal["trouble", "over", "test"]


def single(notice: Notice, console: str | None) -> Message:
    """``console`` is its address, if there is one."""
    page = f"{notice.page}?{urlencode({'gateway': notice.gateway, 'plant': notice.plant})}" if notice.page else ""
    title = f"{notice.heading}: {_name(notice)}" if notice.gateway else notice.heading
    lines = [f"{title}, noticed at {utc(notice.time)}.", printable(notice.text), _link(console, page)]
    return Message(title[:_LONGEST_TITLE], "\n".join(filter(None, lines)), "over" if notice.over else "trouble")


def digest(notices: Sequence[Notice], console: str | None) -> Message:
    groups: dict[str, dict[tuple[str, str], Notice]] = {}
    for notice in notices:
        groups.setdefault(notice.heading, {})[notice.gateway, notice.plant] = notice
        if notice.heading in _ENDINGS:  # what has begun again is not over
            groups.get(_ENDINGS[notice.heading], {}).pop((notice.gateway, notice.plant), None)
    groups = {
        heading: groups[heading] for heading in sorted(groups, key=lambda own: _ORDER.get(own, -1)) if groups[heading]
    }
    lines, room = [f"From {utc(notices[0].time)} to {utc(notices[-1].time)}:"], _ROOM
    for heading, plants in groups.items():
        names = [_name(notice) for notice in list(plants.values())[:_MOST_NAMED] if notice.gateway]
        while len(", ".join(names)) > room:
            names.pop()
        room -= len(", ".join(names))
        more = f" and {len(plants) - len(names):,} more" if len(plants) > len(names) else ""
        count = f" ({len(plants):,})" if next(iter(plants))[0] else ""
        lines.append(f"{heading}{count}: {', '.join(names)}{more}." if names else f"{heading}{count}.")
    concerned = len({(notice.gateway, notice.plant) for notice in notices if notice.gateway})
    title = f"Digest: {len(notices):,} events at {concerned:,} plant{'s' * (concerned != 1)}"
    over = all(notice.over for notice in notices)
    return Message(title, "\n".join([*lines, _link(console, "")]), "over" if over else "trouble")


def trial(console: str | None) -> Message:
    return Message(
        "Test from twinpace", f"Notifications from the server will arrive here.\n{_link(console, '')}", "test"
    )


def _name(notice: Notice) -> str:
    return printable("/".join(name[:_LONGEST_NAME] for name in (notice.gateway, notice.plant) if name))


def _link(console: str | None, page: str) -> str:
    return f"{console}/{page}" if console else "See 'twinpace-train fleet' on the server."
