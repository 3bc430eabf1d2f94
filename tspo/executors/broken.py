"""When a library fails to import, this module finds the one at fault and tells the user what to do."""

import functools
import sys
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata

from tspo.errors import InputError

# This maps each package to its names in pip. It is cached because it reads the file lists of all that is installed.
_distributions = functools.cache(metadata.packages_distributions)


@dataclass(frozen=True)
class Breakage:
    """`package` is the one that was asked for. `message` is about the one at fault, which may lie beneath it."""

    package: str
    message: str

    @property
    def notice(self) -> str:
        """The notice reads the same wherever the library is missed, so that a run shows it once."""
        return f"{self.message} Until then, the models that need it are not fitted."


class BrokenLibrary(InputError):
    def __init__(self, breakage: Breakage) -> None:
        super().__init__(breakage)
        self.breakage = breakage

    def __str__(self) -> str:
        return self.breakage.message


def packages_of(modules: Iterable[str]) -> set[str]:
    return {module.partition(".")[0] for module in modules}


def breakage_of(module: str, error: Exception, cause: str) -> Breakage:
    """Describe the `error` that importing `module` raised. `cause` is that error in one line."""
    package = module.partition(".")[0]
    library = _at_fault(error) or package
    installed = _distributions().get(library)
    remedy = f"run `pip install --force-reinstall {installed[0]}`" if installed else "install it"
    # XGBoost's wheels for macOS do not bring the OpenMP runtime that they need.
    if installed and (library == "xgboost" or "libomp" in str(error)):
        remedy = f"run `brew install libomp` on macOS; otherwise {remedy}"
    return Breakage(package, f"The library {library} cannot be imported ({cause}). To mend it, {remedy}.")


def _at_fault(error: Exception) -> str | None:
    """Return the package that is missing, or else the innermost one that was being imported."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__) if frame.f_code.co_name == "<module>"]
    modules = [frame.f_globals.get("__name__", "") for frame in frames]
    if isinstance(error, ModuleNotFoundError) and error.name and "." not in error.name:
        modules.append(error.name)
    packages = [each.partition(".")[0] for each in reversed(modules)]
    return next((each for each in packages if each and each not in sys.stdlib_module_names), None)
