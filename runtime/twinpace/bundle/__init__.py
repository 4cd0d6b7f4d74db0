"""The exported model's format: a folder with a manifest and the files that it lists. See docs/formats.md."""

from twinpace.bundle.contents import MAX_BUNDLE_BYTES, Bundle
from twinpace.bundle.folder import bundle_path, read_bundle, versions, write_bundle

__all__ = ["MAX_BUNDLE_BYTES", "Bundle", "bundle_path", "read_bundle", "versions", "write_bundle"]
