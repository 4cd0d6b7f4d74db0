"""``twinpace-train serve``, and the commands that set the server up."""

from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from twinpace.errors import TwinpaceError
from twinpace.system.atomic import write_file
from twinpace.system.console import out

Config = Annotated[Path, typer.Argument(metavar="SERVER.YAML", help="The server's settings.")]
_FIRST_NAME = "admin"


class Role(StrEnum):
    viewer = "viewer"
    operator = "operator"


def serve(config: Config) -> None:
    """Take alerts and data from gateways, retrain, send signed models back and serve the console, until stopped."""
    from twinpace.system import daemon

    stop = daemon.stop_signal()

    from twinpace.bundle.folder import locate
    from twinpace_train.console import process
    from twinpace_train.console.accounts import Accounts
    from twinpace_train.notifications.delivery import Delivery
    from twinpace_train.notifications.receivers import receivers_of
    from twinpace_train.server.service import Server
    from twinpace_train.server.settings import ServerSettings
    from twinpace_train.server.vitals import Vitals

    settings = ServerSettings.read(config)
    for model in settings.models:
        locate(model)
    receivers, vitals, url = receivers_of(settings.notifications, str(config)), Vitals.shared(), None
    daemon.start_logging()
    with daemon.sole_user_of(settings.store), ExitStack() as stack:
        server = Server(settings, vitals)
        if channel := process.listen(settings.console, str(config)):
            with Accounts(settings.store) as accounts:
                first = None if accounts.all() else accounts.issue(_FIRST_NAME, "operator")
            stack.enter_context(process.serving(settings, channel, vitals))
            url = process.address(settings.console, channel.getsockname()[1])
            print(f"The console is at {url}", flush=True)
            if first:
                print(f"Log in with this token of '{_FIRST_NAME}', which is shown only now: {first}", flush=True)
        stack.enter_context(Delivery(settings, receivers, url, vitals).running())
        server.run(stop)


def keygen(
    path: Annotated[Path, typer.Argument(help="The private key's file. The public key gets .pub added.")],
) -> None:
    """Make the Ed25519 key that signs models."""
    from twinpace.link.signing import new_key_pair

    public_path = path.with_name(path.name + ".pub")
    for own in (path, public_path):
        if own.exists():
            raise TwinpaceError(f"{own} exists, and gateways may trust it. Choose another name.")
    private, public = new_key_pair()
    write_file(path, private, mode=0o600)
    write_file(public_path, public)
    out.print(f"Wrote {path}, which stays on the server, and {public_path}, for each gateway's trusted_keys.")


def token(
    config: Config,
    name: Annotated[str | None, typer.Argument(help="The person or program. Without it, list the tokens.")] = None,
    role: Annotated[Role | None, typer.Option(help="By default the name's present role, or else viewer.")] = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="Take the token away, and end its sessions.")] = False,
) -> None:
    """Make, replace, revoke or list the tokens that log in to the console and its API."""
    from twinpace_train.console.accounts import Accounts
    from twinpace_train.server.settings import ServerSettings
    from twinpace_train.server.text import utc
    from twinpace_train.text_table import Table

    if name is None and (role or revoke):
        raise TwinpaceError("--role and --revoke need to know whose token it is. Give the name.")
    with Accounts(ServerSettings.read(config).store) as accounts:
        if name is None:
            rows = [[own.name, own.role, utc(own.made)] for own in accounts.all()]
            out.print(str(Table(f"Tokens: {len(rows)}", ["name", "role", "made"], rows)))
        elif revoke:
            accounts.revoke(name)
            out.print(f"The token of {name} is revoked.")
        else:
            present = next((own.role for own in accounts.all() if own.name == name), None)
            operates = (role or present) == "operator"
            made = accounts.issue(name, "operator" if operates else "viewer")
            out.print(
                f"{name} is {'an operator' if operates else 'a viewer'}.{' The old token is void.' * bool(present)}"
            )
            out.print(f"This token is shown only now: {made}")


def notify_test(config: Config) -> None:
    """Send a test message to every receiver of notifications."""
    from twinpace_train.console.process import address
    from twinpace_train.notifications.receivers import receivers_of
    from twinpace_train.notifications.wording import trial
    from twinpace_train.server.settings import ServerSettings

    settings, failed = ServerSettings.read(config), 0
    if not (receivers := receivers_of(settings.notifications, str(config))):
        raise TwinpaceError(f"{config} names no receiver. Add 'urls:' or 'urls_env:' under 'notifications:'.")
    message = trial(address(settings.console, settings.console.listen[1]) if settings.console.listen else None)
    for receiver in receivers:
        why = receiver.send(message)
        out.print(f"{receiver.name}: {why or 'sent'}.")
        failed += why is not None
    if failed:
        raise TwinpaceError(f"{failed} of {len(receivers)} receivers did not get it. Check their URLs in {config}.")
