"""Where notifications go. A receiver's URL is a secret, so nothing here repeats it or what Apprise says about it."""

import hmac
import logging
import os
import re
from typing import cast

from apprise import Apprise, AppriseAsset, NotifyBase, NotifyFormat, NotifyType
from apprise.plugins.email import NotifyEmail

from twinpace.errors import TwinpaceError
from twinpace_train.notifications.wording import Message
from twinpace_train.server.notices import PLACES
from twinpace_train.server.settings import MAX_RECEIVERS, NotificationSettings

_ASSET = {"app_id": "twinpace", "app_desc": "twinpace", "app_url": "", "image_url_mask": "", "image_url_logo": ""}
_KINDS = {"trouble": NotifyType.WARNING, "over": NotifyType.SUCCESS, "test": NotifyType.INFO}
_BETWEEN_URLS = re.compile(r"[\s,]+(?=[a-z0-9]+://)", re.IGNORECASE)


class Receiver:
    """One URL, or one of its mail addresses. ``number`` is its place among all receivers."""

    def __init__(self, number: int, name: str, service: NotifyBase, identity: str) -> None:
        self.number, self.name, self._identity = number, name, identity
        self._apprise = Apprise(service, asset=service.asset)

    def mark(self, secret: bytes) -> str:
        """Tells it from the others. Without ``secret``, nobody can try passwords against it."""
        return hmac.new(secret, self._identity.encode(errors="replace"), "sha256").hexdigest()[:16]

    def send(self, message: Message) -> str | None:
        """None if it was taken, or else why not."""
        try:
            result = self._apprise.notify(
                message.body, message.title, _KINDS[message.kind], body_format=NotifyFormat.TEXT
            )
            if result:
                return None
            said = " ".join(entry.message for entry in result.logs())
        except Exception as error:
            return f"Apprise failed with {type(error).__name__}"
        if status := re.search(r"error=([1-5]\d\d)\b", said):
            return f"it answered with the HTTP status {status[1]}"
        if "connection error" in said.lower():
            return "it cannot be reached, or refused the login or the encryption"
        return "it did not take the message"


def receivers_of(settings: NotificationSettings, file: str) -> list[Receiver]:
    for library in ("apprise", "urllib3"):
        logger = logging.getLogger(library)
        logger.propagate = False
        logger.addHandler(logging.NullHandler())
    listed = [url for own in settings.urls for url in _BETWEEN_URLS.split(own.get_secret_value())]
    urls = [(url, f"URL {k} of notifications.urls") for k, url in enumerate(listed, 1)]
    if settings.urls_env is not None:
        if not (given := os.environ.get(settings.urls_env, "").split()):
            raise TwinpaceError(
                f"{file}: the environment variable that notifications.urls_env names is not set. "
                "Set it, and give its name there, not the URL."
            )
        given = [url for own in given for url in _BETWEEN_URLS.split(own.strip(","))]
        urls += [(url, f"URL {k} in the variable of notifications.urls_env") for k, url in enumerate(given, 1)]
    if len(urls) > MAX_RECEIVERS:
        raise TwinpaceError(f"{file}: notifications has {len(urls)} URLs. Keep at most {MAX_RECEIVERS}.")
    found: dict[tuple[str, str], Receiver] = {}
    for k, (url, origin) in enumerate(urls, 1):
        services = _services(url, f"{file}: {origin}")
        for j, (address, service) in enumerate(services.items(), 1):
            name = f"receiver {k} ({service.service_name}{f', address {j}' * (len(services) > 1)})"
            found.setdefault((url, address), Receiver(len(found), name, service, address or url))
    if len(found) > PLACES:
        raise TwinpaceError(f"{file}: notifications has {len(found)} addresses. Keep at most {PLACES}, or mail a list.")
    return list(found.values())


def _services(url: str, origin: str) -> dict[str, NotifyBase]:
    """Mail is split by address. Otherwise one that is refused would have the others sent the same message for ever."""
    if not isinstance(whole := _service(url, origin), NotifyEmail):
        return {"": whole}
    found: dict[str, NotifyBase] = {}
    for target in [*whole.targets, *((False, address) for address in sorted(whole.cc | whole.bcc))]:
        found[target[1]] = own = cast(NotifyEmail, _service(url, origin))
        own.targets, own.cc, own.bcc = [target], set(), set()
    return found or {"": whole}


def _service(url: str, origin: str) -> NotifyBase:
    asset = AppriseAsset(async_mode=False, service_timeout=0, **_ASSET)  # type: ignore[arg-type]
    try:
        service = Apprise.instantiate(url, asset=asset)
    except Exception:  # its text may quote the URL
        service = None
    if service is None:
        raise TwinpaceError(
            f"{origin} is not one that Apprise can use. It is not shown, since it may hold a secret. Check its "
            "scheme and its parts against docs/notifications.md, and percent-encode @ / ? # in a password."
        )
    return service
