"""What pyproject.toml requires. As a program, it prints pip constraints for the lowest versions allowed."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
# Any other extra is for users, and each of its requirements must have a floor.
FOR_CONTRIBUTORS = {"bench", "chart", "dev", "docs", "fuzz", "test-windows"}


def requirements(*extras):
    lines = [*PROJECT["dependencies"], *(line for extra in extras for line in EXTRAS[extra])]
    return [each for each in map(Requirement, lines) if each.name != PROJECT["name"]]


def lowest_versions():
    pins = {}
    for requirement in requirements(*sorted(EXTRAS.keys() - FOR_CONTRIBUTORS)):
        floors = [each.version for each in requirement.specifier if each.operator in (">=", "==", "~=")]
        if not floors:
            raise ValueError(f"{requirement} has no floor")
        pins[requirement.name] = floors[0]
    return pins


if __name__ == "__main__":
    for name, version in lowest_versions().items():
        print(f"{name}=={version}")
