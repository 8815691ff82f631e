"""Spells the registry's types in Rust as ash does, and defines those that ash lacks."""

import json
import re
import subprocess
from pathlib import Path

from vk_xml import Declaration, Registry, RegistryError, declaration, for_vulkan

SCALARS = {
    "void": "std::ffi::c_void",
    "char": "std::ffi::c_char",
    "int": "std::ffi::c_int",
    "float": "f32",
    "double": "f64",
    "size_t": "usize",
    **{f"uint{bits}_t": f"u{bits}" for bits in (8, 16, 32, 64)},
    **{f"int{bits}_t": f"i{bits}" for bits in (8, 16, 32, 64)},
}


def snake_case(name: str) -> str:
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()
    return "ty" if words == "type" else words


def wrap(inner: str, declared: Declaration) -> str:
    """Puts the pointers of a declaration around the Rust name of its type."""
    for is_constant in declared.pointers:
        inner = f"*{'const' if is_constant else 'mut'} {inner}"
    return inner


def ash_source(root: Path) -> str:
    """Gives the text of the module `vk` in the ash of Cargo.lock."""
    command = ["cargo", "metadata", "--format-version=1", "--locked", "--filter-platform=host-tuple"]
    packages = json.loads(subprocess.check_output(command, cwd=root))["packages"]
    manifest = next(Path(each["manifest_path"]) for each in packages if each["name"] == "ash")
    return "".join(path.read_text() for path in sorted(manifest.parent.glob("src/vk/*.rs")))


def ash_types(text: str) -> dict[str, str]:
    """Maps the name of each type in ash's source to that name with its lifetime, if it has one."""
    pattern = r"^(?:pub (?:struct|union|type) |\w*handle\w*!\s*\(\s*)(\w+)(<'a>)?"
    return {name: name + lifetime for name, lifetime in re.findall(pattern, text, re.MULTILINE)}


class RustTypes:
    """Names types in Rust. Naming one that ash lacks adds it to `definitions`."""

    def __init__(self, registry: Registry, ash: dict[str, str]) -> None:
        self.registry = registry
        self.known = dict(ash)
        self.ash = ash
        self.tags = registry.enumerants("VkStructureType")
        self.definitions: list[str] = []

    def name(self, c_name: str) -> str:
        if c_name in SCALARS:
            return SCALARS[c_name]
        # ash has one type for a set of flags and for its bits.
        c_names = self.registry.type_names(c_name.replace("FlagBits", "Flags"))
        names = [each.removeprefix("Vk") for each in c_names]
        if not any(each in self.known for each in names):
            self.define(c_names[0])
        return next(self.known[each] for each in names if each in self.known)

    def define(self, c_name: str) -> None:
        element, name = self.registry.types[c_name], c_name.removeprefix("Vk")
        self.known[name] = name
        match element.get("category"):
            case "struct" | "union":
                text = self.structure(c_name, name)
            case "enum":
                text = self.enumeration(name, "i32", c_name)
            case "bitmask":
                raw = "u64" if element.findtext("type") == "VkFlags64" else "u32"
                text = self.enumeration(name, raw, c_name.replace("Flags", "FlagBits"))
            case "handle" if element.findtext("type") == "VK_DEFINE_NON_DISPATCHABLE_HANDLE":
                text = self.handle(name, element.attrib["objtypeenum"])
            case category:
                raise RegistryError(f"ash lacks {c_name}, and no {category} can be generated")
        self.definitions.append(f"/// The registry's `{c_name}`.\n{text}")

    def add_enumerants(self, extension: str) -> None:
        """Defines a constant for each value that an extension adds to a type of ash's."""
        for constant, c_name in self.registry.added_enumerants(extension):
            names = self.registry.type_names(c_name.replace("FlagBits", "Flags"))
            in_ash = [each[2:] for each in names if each[2:] in self.ash and c_name != "VkStructureType"]
            for name in in_ash[:1]:
                value = self.registry.enumerants(c_name)[constant]
                text = f"pub const {constant.removeprefix('VK_')}: {name} = {name}::from_raw({value:_});\n"
                if not any(text in each for each in self.definitions):
                    self.definitions.append(f"/// The registry's `{constant}`.\n{text}")

    def member(self, declared: Declaration) -> str:
        rust = wrap(self.name(declared.type), declared)
        for length in reversed(declared.lengths):
            rust = f"[{rust}; {length if length.isdigit() else self.registry.constant(length)}]"
        return f"pub {snake_case(declared.name)}: {rust},"

    def structure(self, c_name: str, name: str) -> str:
        element = self.registry.types[c_name]
        members = for_vulkan(element, "member")
        tag = members[0].get("values")
        # ash's header stands for `sType` and `pNext`, and brings the lifetime that each structure of a chain has.
        fields = ["pub header: BaseOutStructure<'a>,"] if tag else []
        fields += [self.member(declaration(each)) for each in members[2 if tag else 0 :]]
        if any("'a" in field for field in fields):
            self.known[name] += "<'a>"
        text = f"#[repr(C)]\n#[derive(Clone, Copy)]\npub {element.get('category')} {self.known[name]} {{\n"
        text += "\n".join(fields) + "\n}\n"
        if tag:
            text += f"""
                // SAFETY: the layout and the tag are the registry's.
                unsafe impl TaggedStructure for {name}<'_> {{
                    const STRUCTURE_TYPE: StructureType = StructureType::from_raw({self.tags[tag]:_});
                }}
            """
        return text

    def handle(self, name: str, object_type: str) -> str:
        number = self.registry.enumerants("VkObjectType")[object_type]
        return f"""#[repr(transparent)]
            #[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
            pub struct {name}(u64);

            impl Handle for {name} {{
                const TYPE: ObjectType = ObjectType::from_raw({number:_});

                fn as_raw(self) -> u64 {{ self.0 }}

                fn from_raw(raw: u64) -> Self {{ Self(raw) }}
            }}
        """

    def enumeration(self, name: str, raw: str, c_name: str) -> str:
        """Defines an enumeration or a set of flags, without the words that all its values share."""
        shared = {"VK", "BIT", *snake_case(name).upper().split("_"), *re.findall(r"\d+", name)}
        values = []
        for constant, value in self.registry.enumerants(c_name).items():
            words = [word for word in constant.split("_") if word != "BIT"]
            start = next((index for index, word in enumerate(words) if word not in shared), len(words) - 1)
            if words[start][0].isdigit():
                start -= 1
            values.append(f"pub const {'_'.join(words[start:])}: Self = Self({value:_});")
        text = "#[repr(transparent)]\n#[derive(Clone, Copy, PartialEq, Eq, Debug)]\n"
        return text + f"pub struct {name}(pub {raw});\n\nimpl {name} {{\n" + "\n".join(values) + "\n}\n"
