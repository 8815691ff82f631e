"""Generates src/registry and the exported commands from Khronos's vk.xml.

The output covers the version and the rows of src/device/extensions.rs. Run this after changing either, and
commit what it writes.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from rust_types import SCALARS, RustTypes, ash_source, ash_types, snake_case, wrap
from vk_xml import Declaration, Registry, RegistryError

ROOT = Path(__file__).resolve().parents[3]
OFFER = ROOT / "src/device/extensions.rs"

# The library exports these commands of src/api/drawing.rs under all their names, in this order.
EXPORTED = [
    "vkCmdBindIndexBuffer",
    "vkCmdDraw",
    "vkCmdDrawIndexed",
    "vkCmdDrawIndirect",
    "vkCmdDrawIndexedIndirect",
    "vkCmdBindIndexBuffer2",
    "vkCmdDrawMultiEXT",
    "vkCmdDrawMultiIndexedEXT",
    "vkCmdDrawIndirectCount",
    "vkCmdDrawIndexedIndirectCount",
    "vkCmdDrawIndirectByteCountEXT",
    "vkCmdDrawMeshTasksEXT",
    "vkCmdDrawMeshTasksIndirectEXT",
    "vkCmdDrawMeshTasksIndirectCountEXT",
    "vkCmdDrawClusterHUAWEI",
    "vkCmdDrawClusterIndirectHUAWEI",
    "vkCmdBindIndexBuffer3KHR",
    "vkCmdDrawIndirect2KHR",
    "vkCmdDrawIndexedIndirect2KHR",
    "vkCmdDrawIndirectCount2KHR",
    "vkCmdDrawIndexedIndirectCount2KHR",
    "vkCmdDrawIndirectByteCount2EXT",
    "vkCmdDrawMeshTasksIndirect2EXT",
    "vkCmdDrawMeshTasksIndirectCount2EXT",
    "vkCmdDrawMeshTasksNV",
    "vkCmdDrawMeshTasksIndirectNV",
    "vkCmdDrawMeshTasksIndirectCountNV",
]

# The released C header has these names for parameters, in place of the registry's.
PARAMETER_NAMES = {"countBufferOffset": "countOffset"}

# Where the registry asks for two extensions together, the driver answers for the one that lists the command.
# These commands are of use only with the other one, so it alone provides them.
SOLE_PROVIDERS = {
    "vkAcquireNextImage2KHR": "VK_KHR_swapchain",
    "vkCmdBindDescriptorBufferEmbeddedSamplers2EXT": "VK_EXT_descriptor_buffer",
    "vkCmdPushDescriptorSetWithTemplateKHR": "VK_KHR_push_descriptor",
    "vkCmdSetDescriptorBufferOffsets2EXT": "VK_EXT_descriptor_buffer",
    "vkGetPhysicalDevicePresentRectanglesKHR": "VK_KHR_swapchain",
}


def c_strings(names: list[str]) -> str:
    return "&[" + ", ".join(f'c"{name}"' for name in names) + "]"


def extensions(registry: Registry) -> str:
    text = "#![allow(non_upper_case_globals)]\n\nuse crate::registry::Extension;\n\n"
    for name in sorted(registry.extensions):
        text += f'pub const {name}: Extension = Extension::new(c"{name}", {registry.revision(name)})'
        if dependencies := registry.dependencies(name):
            text += f".depending_on(&[{', '.join(map(c_strings, dependencies))}])"
        if sharers := registry.feature_sharers(name):
            text += f".sharing_features_with({c_strings(sharers)})"
        text += ";\n"
    return text


def commands(registry: Registry) -> str:
    text = "#![allow(non_upper_case_globals)]\n\nuse crate::registry::CommandNames;\n\n"
    for command, names in sorted(registry.command_names().items()):
        pairs = (f'("{each.name}", "{SOLE_PROVIDERS.get(each.name, each.provider)}")' for each in names)
        if not any(each.is_required for each in names):
            text += "#[allow(dead_code)]\n"
        text += f"pub const {command}: CommandNames = &[{', '.join(dict.fromkeys(pairs))}];\n"
    return text


def structures(registry: Registry) -> str:
    ash = ash_source(ROOT)
    types = RustTypes(registry, ash_types(ash))
    for structure in registry.structures():
        types.name(structure)
    for extension in sorted(registry.extensions):
        if f'b"{extension}\\0"' not in ash:
            types.add_enumerants(extension)
    return "#![allow(dead_code)]\n\npub use ash::vk::*;\n\n" + "\n".join(types.definitions)


def parameter_name(parameter: Declaration) -> str:
    name = snake_case(PARAMETER_NAMES.get(parameter.name, parameter.name))
    return name.removeprefix("p_")


def exports(registry: Registry) -> str:
    names = registry.command_names()
    imports: set[str] = set()
    text = ""
    for command in EXPORTED:
        result, parameters = registry.signature(command)
        if result.type != "void":
            raise RegistryError(f"{command} has a result, which no exported command may have")
        imports.update(each.type for each in parameters if each.type not in SCALARS)
        typed = [
            f"{parameter_name(each)}: {wrap(SCALARS.get(each.type, each.type), each)}" for each in parameters
        ]
        for name in dict.fromkeys(each.name for each in names[command]):
            text += f"""
                #[unsafe(no_mangle)]
                pub unsafe extern "C" fn {name}({", ".join(typed)}) {{
                    drawing::{command}({", ".join(map(parameter_name, parameters))});
                }}
            """
    renamed = ", ".join(f"{name.removeprefix('Vk')} as {name}" for name in sorted(imports))
    return f"use crate::api::drawing;\nuse crate::registry::vk::{{{renamed}}};\n{text}"


# Each generated file, the lines of its module's comment, and the function that gives its code.
FILES = [
    (
        "src/registry/extensions.rs",
        ["The revision and the dependencies of each extension on offer."],
        extensions,
    ),
    (
        "src/registry/commands.rs",
        [
            "The names of each command, and the versions and extensions that provide them.",
            "",
            "A constant that is never used is a command that the driver still has to implement. That is allowed only",
            "for a command that also needs an extension which is not on offer.",
        ],
        commands,
    ),
    (
        "src/registry/vk.rs",
        ["The types of `ash::vk`, and the structures and values on offer that ash lacks."],
        structures,
    ),
    (
        "src/api/exported_commands.rs",
        [
            "The drawing commands that the library exports by name.",
            "",
            "cbindgen expands no macro, so the functions are spelled out, and the types go by their C names.",
        ],
        exports,
    ),
]


def read_registry(path: Path) -> Registry:
    offer = OFFER.read_text()
    [minor] = re.findall(r"const API_VERSION: u32 = vk::make_api_version\(0, 1, (\d+),", offer)
    return Registry(path, int(minor), re.findall(r"^ +(VK_\w+),$", offer, re.MULTILINE))


def generate(registry: Registry) -> dict[Path, str]:
    """Gives the formatted text of each file."""
    origin = f"Generated by scripts/registry from vk.xml {registry.release()}, the Vulkan API Registry. Do not edit."
    header = "".join(f"// {line}\n" for line in [origin, *registry.credit()])
    texts = {}
    for path, comment, code in FILES:
        text = "\n".join([header, *(f"//! {line}" for line in comment), "", code(registry)])
        command = ["rustfmt", "--edition=2024"]
        texts[ROOT / path] = subprocess.check_output(command, input=text, text=True, cwd=ROOT)
    return texts


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/registry", description=__doc__)
    parser.add_argument(
        "xml", type=Path, help="the path of vk.xml, such as xml/vk.xml of Khronos's Vulkan-Docs"
    )
    try:
        texts = generate(read_registry(parser.parse_args().xml))
    except (RegistryError, OSError, SyntaxError) as error:
        sys.exit(f"registry: {error}")
    for path, text in texts.items():
        path.write_text(text)


if __name__ == "__main__":
    main()
