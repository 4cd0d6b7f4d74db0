"""Bundles on disk. A model folder holds immutable bundles named by their version: 0001, 0002 and so on."""

from os import PathLike
from pathlib import Path

from twinpace.bundle.contents import MANIFEST, MAX_BUNDLE_BYTES, Bundle, damaged, parse_manifest
from twinpace.errors import TwinpaceError
from twinpace.system.atomic import write_folder


def bundle_path(model: Path, version: int) -> Path:
    return model / f"{version:04d}"


def versions(model: Path) -> list[int]:
    """The versions in a model folder, oldest first."""
    numbered = (entry for entry in model.glob("[0-9]*") if entry.name.isdecimal() and entry.is_dir())
    return sorted(int(entry.name) for entry in numbered if entry == bundle_path(model, int(entry.name)))


def locate(path: Path) -> Path:
    """The bundle that ``path`` stands for: itself, or the newest of a model folder."""
    if (path / MANIFEST).exists() or any(path.glob("member-*.onnx")):
        return path
    if found := versions(path):
        return bundle_path(path, found[-1])
    cause = "holds no model" if path.is_dir() else "is not a folder" if path.exists() else "does not exist"
    raise TwinpaceError(f"{path} {cause}. Give the folder that 'twinpace-train fit --out' wrote, or a bundle in it.")


def read_bundle(path: str | PathLike[str]) -> Bundle:
    folder = locate(Path(path))
    files = {MANIFEST: _read(folder, MANIFEST, MAX_BUNDLE_BYTES)}
    for name in parse_manifest(files[MANIFEST], str(folder)).files:
        files[name] = _read(folder, name, MAX_BUNDLE_BYTES - sum(map(len, files.values())))
    return Bundle.from_files(files, str(folder))


def write_bundle(bundle: Bundle, folder: Path) -> None:
    write_folder(folder, bundle.files)


def _read(folder: Path, name: str, room: int) -> bytes:
    path = folder / name
    if not path.is_file():
        raise damaged(str(folder), f"{name} is missing")
    if path.stat().st_size > room:
        raise damaged(str(folder), f"{name} takes it past {MAX_BUNDLE_BYTES >> 20} MiB")
    try:
        return path.read_bytes()
    except OSError as error:
        raise TwinpaceError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
