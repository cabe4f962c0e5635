"""Optional dependencies, imported where they are used."""

import importlib
from types import ModuleType


def require(module: str, package: str, purpose: str) -> ModuleType:
    """Import `module`, or give the command that installs `package`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}. Install it with: pip install {package}"
        ) from error
