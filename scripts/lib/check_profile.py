"""Checks a driver against a profile in Khronos's JSON form, such as xml/profiles/VP_KHR_roadmap.json of
Vulkan-Docs, and prints what it lacks.

The device is described by vulkaninfo, which must be as new as the profile: an older one does not ask
about the newer features, and they count as missing.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]

Json = dict[str, Any]
# A member of a structure of features, properties or formats, by the names that lead to it.
Member = tuple[str, ...]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/profile", description=__doc__)
    add = parser.add_argument
    add("file", type=Path, help="the JSON that defines the profile")
    add("--profile", default="VP_KHR_roadmap_2026", metavar="NAME", help="in that file (%(default)s)")
    add("--driver", type=Path, metavar="MANIFEST", help="check this driver, and build nothing")
    add("--vulkaninfo", default="vulkaninfo", metavar="PROGRAM", help="the one to run (that on the PATH)")
    return parser.parse_args()


def members(value: Any, path: Member = ()) -> Iterator[tuple[Member, Any]]:
    """Flattens nested structures. A structure has one name whether or not it has been promoted."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from members(inner, (*path, re.sub(r"^(Vk\w+?)(KHR|EXT)$", r"\1", name)))
    else:
        yield path, value


def meets(name: str, found: Any, wanted: Any) -> bool:
    """Says whether a value is at least as capable as the profile's."""
    if isinstance(wanted, bool):
        return bool(found) or not wanted
    if isinstance(wanted, str):
        return bool(found == wanted)
    if isinstance(wanted, list):
        if all(isinstance(flag, str) for flag in wanted):
            return set(wanted) <= set(found)
        if name.endswith("Range"):
            return bool(found[0] <= wanted[0] and found[1] >= wanted[1])
        return all(meets(name, *pair) for pair in zip(found, wanted, strict=True))
    is_less_better = name.startswith("min") or name.endswith(("Granularity", "Alignment", "AtomSize"))
    return bool(found <= wanted if is_less_better else found >= wanted)


class Device:
    """What vulkaninfo says of a driver's first device, and of its instance."""

    def __init__(self, program: str, manifest: Path) -> None:
        files = dict.fromkeys(["VK_DRIVER_FILES", "VK_ICD_FILENAMES"], str(manifest.resolve()))

        def run(*options: str) -> str:
            try:
                command, environment = [program, *options], os.environ | files
                return subprocess.run(
                    command, env=environment, capture_output=True, text=True, check=True
                ).stdout
            except (OSError, subprocess.CalledProcessError) as error:
                sys.exit(f"profile: {error}\n{getattr(error, 'stderr', '')}")

        with tempfile.TemporaryDirectory() as folder:
            run("--json=0", "--output", f"{folder}/device.json")
            described = json.loads(Path(folder, "device.json").read_text())["capabilities"]["device"]
        of_instance = re.findall(r"^(VK_\w+)\s+: extension revision (\d+)", run("--summary"), re.MULTILINE)
        described["extensions"] |= {name: int(revision) for name, revision in of_instance}
        self.values = dict(members(described))
        packed = self.values["properties", "VkPhysicalDeviceProperties", "apiVersion"]
        self.version = (packed >> 22 & 0x7F, packed >> 12 & 0x3FF, packed & 0xFFF)

    def find(self, path: Member) -> Any:
        """vulkaninfo gives a promoted feature or property only in the structure of its version."""
        in_versions = [
            (path[0], f"VkPhysicalDeviceVulkan1{minor}{path[0].title()}", *path[2:]) for minor in range(1, 10)
        ]
        return next((self.values[place] for place in [path, *in_versions] if place in self.values), None)

    def lacks(self, capability: Json) -> list[str]:
        missing = []
        for path, wanted in members(capability):
            found = self.find(path)
            if found is None or not meets(path[-1], found, wanted):
                has = "nothing" if found is None else json.dumps(found)
                missing.append(f"{'.'.join(path[1:])}: {has}, where {json.dumps(wanted)} is needed")
        return missing


def requirements(file: Json, name: str) -> Iterator[list[Json]]:
    """Gives each requirement of a profile and of those that it builds on. Any one of its capabilities meets it."""
    if name not in file["profiles"]:
        sys.exit(f"profile: the file has no {name}, but {', '.join(file['profiles'])}")
    profile = file["profiles"][name]
    for parent in profile.get("profiles", []):
        yield from requirements(file, parent)
    for names in profile["capabilities"]:
        yield [file["capabilities"][each] for each in ([names] if isinstance(names, str) else names)]


def main() -> int:
    arguments = parse_arguments()
    try:
        file = json.loads(arguments.file.read_text())
        needed = list(requirements(file, arguments.profile))
    except (OSError, ValueError, KeyError) as error:
        sys.exit(f"profile: cannot read a profile from {arguments.file}: {error!r}")
    device = Device(arguments.vulkaninfo, arguments.driver or ROOT / "icd.json")
    missing = [line for choices in needed for line in min(map(device.lacks, choices), key=len)]
    version = file["profiles"][arguments.profile]["api-version"]
    if device.version < tuple(map(int, version.split("."))):
        missing.append(f"apiVersion: {'.'.join(map(str, device.version))}, where {version} is needed")
    count = 1 + sum(len(list(members(choices[0]))) for choices in needed)
    print(*missing, f"{arguments.profile}: {count - len(missing)} of {count} requirements are met", sep="\n")
    return 1 if missing else 0


if __name__ == "__main__":
    sys.exit(main())
