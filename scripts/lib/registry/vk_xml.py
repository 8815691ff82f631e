"""Reads the part of vk.xml that one version of Vulkan and a list of extensions need."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

# A condition in conjunctive normal form: it holds if each of the lists has a member that is present.
Clauses = list[list[str]]


class RegistryError(Exception):
    """The registry cannot give what the driver asks for."""


@dataclass(frozen=True)
class Declaration:
    """A member of a structure, or a parameter of a command."""

    name: str
    type: str
    # Whether each level of pointer leads to something constant, from the innermost level outwards.
    pointers: list[bool]
    # The length of each dimension of an array, as a number or the name of a constant.
    lengths: list[str]


@dataclass(frozen=True)
class CommandName:
    """One name of a command, and one version or extension that has that name."""

    name: str
    provider: str
    # False where the provider has the command only beside an extension that is not on offer.
    is_required: bool


def for_vulkan(parent: Element, path: str) -> list[Element]:
    """Finds elements, leaving out those of other APIs, such as Vulkan SC."""
    return [each for each in parent.findall(path) if "vulkan" in each.get("api", "vulkan").split(",")]


def name_of(element: Element) -> str:
    """Finds the name of a type, a command or a member, wherever its kind of element keeps it."""
    return element.get("name") or element.findtext("name") or element.findtext("proto/name") or ""


def declaration(element: Element) -> Declaration:
    """Reads a `member`, `param` or `proto` element."""
    parts = [("" if part.tag == "comment" else part.text or "") + (part.tail or "") for part in element]
    text = " ".join([element.text or "", *parts])
    if ":" in text:
        raise RegistryError(f"{name_of(element)} is a bit field, which Rust cannot declare")
    pointers = ["const" in level.split() for level in text.split("*")[:-1]]
    lengths = re.findall(r"\[\s*(\w+)\s*\]", text)
    return Declaration(name_of(element), element.findtext("type", ""), pointers, lengths)


def clauses(condition: str) -> Clauses:
    """Reads a `depends` attribute. In it `+` is "and" and `,` is "or", and both bind from left to right."""
    tokens = iter(re.findall(r"[\w:]+|[(),+]", condition))

    def expression() -> Clauses:
        result: Clauses = []
        operator = "+"
        for token in tokens:
            if token == ")":
                break
            if token in "+,":
                operator = token
                continue
            operand = expression() if token == "(" else [[token]]
            result = result + operand if operator == "+" else [a + b for a in result for b in operand]
        return result

    return expression()


class Registry:
    """The registry, narrowed to the versions up to 1.`minor` and to the `offered` extensions."""

    def __init__(self, path: Path, minor: int, offered: list[str]) -> None:
        self.root = ElementTree.parse(path).getroot()
        self.types = {name_of(each): each for each in for_vulkan(self.root, "types/type")}
        self.commands = {name_of(each): each for each in for_vulkan(self.root, "commands/command")}
        known = {name_of(each): each for each in self.root.findall("extensions/extension")}
        if unknown := [name for name in offered if name not in known]:
            raise RegistryError(f"{path} has no {', '.join(unknown)}")
        self.extensions = {name: known[name] for name in offered}
        self.versions = [f"VK_VERSION_1_{each}" for each in range(minor + 1)]

    def release(self) -> str:
        """Gives the version of the registry itself, such as 1.4.360."""
        complete = "".join(self.types["VK_HEADER_VERSION_COMPLETE"].itertext())
        _variant, major, minor = re.findall(r"(\d+),", complete)
        patch = "".join(self.types["VK_HEADER_VERSION"].itertext()).split()[-1]
        return f"{major}.{minor}.{patch}"

    def credit(self) -> list[str]:
        """Gives the lines that name the registry's owner and its licence."""
        return [line for line in self.root.findtext("comment", "").splitlines() if line.strip()]

    def blocks(self) -> Iterator[tuple[str, Element]]:
        """Yields each `require` element of the versions and the extensions, after its provider."""
        # The registry splits each version into several features, which have the version's number.
        features = for_vulkan(self.root, "feature")
        owners = [("VK_VERSION_" + each.attrib["number"].replace(".", "_"), each) for each in features]
        owners = [(version, each) for version, each in owners if version in self.versions]
        for provider, owner in [*owners, *self.extensions.items()]:
            for block in for_vulkan(owner, "require"):
                yield provider, block

    def applies(self, block: Element) -> bool:
        """Says whether the versions and the extensions meet the condition of a `require` element."""
        present = {*self.versions, *self.extensions}
        return all(present.intersection(clause) for clause in clauses(block.get("depends", "")))

    def revision(self, extension: str) -> int:
        values = self.extensions[extension].findall("require/enum[@value]")
        return next(int(each.attrib["value"]) for each in values if name_of(each).endswith("_SPEC_VERSION"))

    def dependencies(self, extension: str) -> Clauses:
        """Gives the device extensions that an extension needs where no version stands in for them."""
        instance = [name for name, each in self.extensions.items() if each.get("type") == "instance"]
        result: Clauses = []
        for clause in clauses(self.extensions[extension].get("depends", "")):
            if not {*self.versions, *instance}.intersection(clause):
                result.append([name for name in clause if name in self.extensions])
                if not result[-1]:
                    raise RegistryError(f"{extension} depends on {' or '.join(clause)}")
        return result

    def optional_features(self, extension: str) -> set[tuple[str, str]]:
        """Gives the structure and the name of each feature of an extension that no version requires."""
        required = {
            name
            for provider, block in self.blocks()
            if provider in self.versions and "depends" not in block.attrib
            for feature in block.findall("feature")
            for name in name_of(feature).split(",")
        }
        types = self.extensions[extension].findall("require/type")
        return {
            (structure, name_of(member))
            for structure in (self.resolve(name_of(each)) for each in types)
            if "VkPhysicalDeviceFeatures2" in self.types[structure].get("structextends", "")
            for member in for_vulkan(self.types[structure], "member")[2:]
            if name_of(member) not in required
        }

    def feature_sharers(self, extension: str) -> list[str]:
        """Gives the extensions that one was promoted to or from, and that have its optional features."""
        successor = self.extensions[extension].get("promotedto")
        return [
            name
            for name, other in self.extensions.items()
            if name == successor or other.get("promotedto") == extension
            if self.optional_features(name) & self.optional_features(extension)
        ]

    def command_names(self) -> dict[str, list[CommandName]]:
        """Gives the names of each command, keyed by its newest name that is on offer."""
        groups: dict[str, list[CommandName]] = {}
        for provider, block in self.blocks():
            for name in map(name_of, block.findall("command")):
                group = groups.setdefault(self.commands[name].get("alias", name), [])
                group.append(CommandName(name, provider, self.applies(block)))
        for newest, group in groups.items():
            group.sort(key=lambda each: each.name != newest)
        return {group[0].name: group for group in groups.values()}

    def signature(self, command: str) -> tuple[Declaration, list[Declaration]]:
        """Gives the result and the parameters of a command."""
        element = self.commands[self.commands[command].get("alias", command)]
        parameters = [declaration(each) for each in for_vulkan(element, "param")]
        return declaration(element.findall("proto")[0]), parameters

    def resolve(self, name: str) -> str:
        """Gives the name under which a type is defined."""
        while alias := self.types[name].get("alias"):
            name = alias
        return name

    def type_names(self, name: str) -> list[str]:
        """Gives every name of a type."""
        resolved = self.resolve(name)
        aliases = [other for other, each in self.types.items() if "alias" in each.attrib]
        return [resolved, *(alias for alias in aliases if self.resolve(alias) == resolved)]

    def structures(self) -> list[str]:
        """Gives the structures of the versions and the extensions."""
        blocks = [block for _, block in self.blocks() if self.applies(block)]
        names = {self.resolve(name_of(each)) for block in blocks for each in block.findall("type")}
        return sorted(name for name in names if self.types[name].get("category") == "struct")

    def enumerants(self, enumeration: str) -> dict[str, int]:
        """Gives the values of an enumeration or of a set of flags, with those that extensions add."""
        found = [(each, "0") for each in for_vulkan(self.root, f"enums[@name='{enumeration}']/enum")]
        for owner in [*self.root.findall("feature"), *self.root.findall("extensions/extension")]:
            added = for_vulkan(owner, f"require/enum[@extends='{enumeration}']")
            found += [(each, each.get("extnumber") or owner.attrib["number"]) for each in added]
        values = {}
        for each, number in found:
            if "offset" in each.attrib:
                value = 1_000_000_000 + 1000 * (int(number) - 1) + int(each.attrib["offset"])
                values[name_of(each)] = -value if each.get("dir") == "-" else value
            elif "bitpos" in each.attrib:
                values[name_of(each)] = 1 << int(each.attrib["bitpos"])
            elif "value" in each.attrib:
                values[name_of(each)] = int(each.attrib["value"], 0)
        return values

    def added_enumerants(self, extension: str) -> list[tuple[str, str]]:
        """Gives the name and the type of each value that an extension adds to an enumeration or to flags."""
        blocks = [block for provider, block in self.blocks() if provider == extension and self.applies(block)]
        added = [each for block in blocks for each in for_vulkan(block, "enum[@extends]")]
        return [(name_of(each), each.attrib["extends"]) for each in added if "alias" not in each.attrib]

    def constant(self, name: str) -> int:
        """Gives the value of a constant that is the length of an array."""
        return int(self.root.findall(f"enums/enum[@name='{name}']")[0].attrib["value"])
