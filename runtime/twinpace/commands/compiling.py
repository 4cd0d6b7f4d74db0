"""``twinpace compile``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twinpace.errors import TwinpaceError
from twinpace.system.console import out
from twinpace.system.progress import progress_bar

if TYPE_CHECKING:
    from twinpace.bundle import Bundle


def compile(
    model: Annotated[
        Path | None,
        typer.Argument(help="A model or a gateway.yaml, to compile only what that needs. By default, for every model."),
    ] = None,
) -> None:
    """Compile for this machine now, so that nothing waits for it later. Run it as the user who runs the gateway."""
    from twinpace.gateway.warming import exercise, exercise_reader
    from twinpace.system.compiled import filled_cache, has_compiled

    bundles = _models(model)
    filled_cache()
    with progress_bar("Compiling") as progress:
        for done, bundle in enumerate(bundles, start=1):
            exercise(bundle)
            progress(done / (len(bundles) + 1))
        exercise_reader()
    out.print(f"{'Compiled into' if has_compiled() else 'Everything was compiled already, in'} {filled_cache()}.")


def _models(path: Path | None) -> list["Bundle"]:
    from twinpace.bundle import read_bundle
    from twinpace.gateway.settings import GatewaySettings, read_feeds
    from twinpace.gateway.warming import specimens

    if path is None:
        return specimens()
    if path.is_dir():
        return [read_bundle(path)]
    remedy = "Give a model folder, a bundle or a gateway.yaml, or nothing to compile for every model."
    if path.suffix not in (".yaml", ".yml") or not path.exists():
        raise TwinpaceError(f"{path} {'is neither a folder nor YAML' if path.exists() else 'does not exist'}. {remedy}")
    try:
        settings = GatewaySettings.read(path)
    except TwinpaceError as error:
        raise TwinpaceError(f"{error}\n{remedy}") from None
    return [feed.bundle for feed in read_feeds(path, settings)]
