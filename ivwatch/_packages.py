"""ivwatch's other packages have common names, which a user's own files can take first."""

import importlib
import importlib.util
import sys
from pathlib import Path

_PACKAGES = ("agent", "drivers", "models")


def claim_packages() -> None:
    """Import our packages, which are next to this one. Raise ImportError if one is hidden."""
    for name in _PACKAGES:
        ours = Path(__file__).resolve().parents[1] / name / "__init__.py"
        # Only looked for, since importing a user's script would run it.
        if name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None) or repr(sys.modules[name])
        else:
            spec = importlib.util.find_spec(name)
            found = spec and spec.origin
        if found and Path(found).resolve() != ours.resolve():
            raise ImportError(
                f"{found} hides ivwatch's own package {name!r}. Rename it, or keep its folder off Python's "
                f"path, and start Python again: ivwatch needs the names {', '.join(_PACKAGES)} for itself.",
                name=name,
                path=found,
            )
        importlib.import_module(name)
