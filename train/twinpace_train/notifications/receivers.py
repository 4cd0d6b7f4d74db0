"""Where notifications go. A receiver's URL is a secret, so nothing here repeats it or what Apprise says about it."""

import logging
import os
import re

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType

from twinpace.errors import TwinpaceError
from twinpace_train.notifications.wording import Message
from twinpace_train.server.settings import MAX_RECEIVERS, NotificationSettings

_ASSET = {"app_id": "twinpace", "app_desc": "twinpace", "app_url": "", "image_url_mask": "", "image_url_logo": ""}
_KINDS = {"trouble": NotifyType.WARNING, "over": NotifyType.SUCCESS, "test": NotifyType.INFO}


class Receiver:
    def __init__(self, number: int, url: str, origin: str) -> None:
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
        self.number, self.name = number, f"receiver {number + 1} ({service.service_name})"
        self._apprise = Apprise(service, asset=asset)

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
    urls = [(url.get_secret_value(), f"URL {k} of notifications.urls") for k, url in enumerate(settings.urls, 1)]
    if settings.urls_env is not None:
        if not (given := os.environ.get(settings.urls_env, "").split()):
            raise TwinpaceError(
                f"{file}: the environment variable that notifications.urls_env names is not set. "
                "Set it, and give its name there, not the URL."
            )
        urls += [(url, f"URL {k} in the variable of notifications.urls_env") for k, url in enumerate(given, 1)]
    if len(urls) > MAX_RECEIVERS:
        raise TwinpaceError(f"{file}: notifications has {len(urls)} URLs. Keep at most {MAX_RECEIVERS}.")
    return [Receiver(number, url, f"{file}: {origin}") for number, (url, origin) in enumerate(urls)]
