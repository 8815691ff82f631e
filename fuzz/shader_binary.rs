#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| vulkan_lapilli::fuzzing::shader_binary(bytes));
