"""Names from users and from the network as folder names."""

import hashlib
import re


def folder_name(name: str) -> str:
    """Safe for any text, different for different texts on any file system, and still recognisable."""
    readable = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:40] or "x"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:24]}"
