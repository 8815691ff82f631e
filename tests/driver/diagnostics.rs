//! Settings and bad shaders: what the driver says on standard error, and that it goes on working.

use ash::vk::{self, Handle};
use harness::{Binding, Gpu, Shader, vulkan};

use crate::support::{self, in_child};

const DOUBLE: &str = "
    layout(binding = 0) buffer Value { float value; };
    void main() { value += value; }";

fn assert_computes(gpu: &Gpu) {
    let buffer = gpu.buffer(&[21f32]);
    support::dispatch(gpu, DOUBLE, &[Binding::storage(buffer)], [1; 3]);
    assert_eq!(gpu.read::<f32>(buffer), [42.0]);
}

fn stderr_with(settings: &[(&str, &str)]) -> String {
    in_child(settings, || assert_computes(&support::gpu())).stderr
}

#[track_caller]
fn assert_one_line_naming(stderr: &str, words: &[&str]) {
    assert!(
        stderr.starts_with("lapilli: ") && stderr.lines().count() == 1,
        "not one line of ours: {stderr:?}"
    );
    assert!(words.iter().all(|word| stderr.contains(word)), "{stderr:?} does not name {words:?}");
}

#[test]
fn good_settings_print_nothing() {
    assert_eq!(stderr_with(&[]), "");
    assert_eq!(stderr_with(&[("LAPILLI_THREADS", "3"), ("LAPILLI_ISA", "portable")]), "");
}

#[test]
fn settings_may_have_any_case_spaces_and_a_trailing_comma() {
    let effects = |settings: &[(&str, &str)]| {
        let printed = in_child(settings, || {
            let gpu = support::unvalidated_gpu();
            assert_computes(&gpu);
            let has_watchdog =
                || crate::guest::threads().iter().any(|(_, name)| name.starts_with("lapilli-watch"));
            // A thread names itself, so one that has only just started still has its creator's name.
            std::thread::sleep(std::time::Duration::from_millis(300));
            print!("{} {}", crate::guest::workers().len(), has_watchdog());
        });
        (printed.stdout, printed.stderr)
    };
    let names = ["LAPILLI_THREADS", "LAPILLI_HANG_SECONDS", "LAPILLI_ISA", "LAPILLI_DUMP", "LAPILLI_DISABLE"];
    let with = |values: [&str; 5]| effects(&Vec::from_iter(names.into_iter().zip(values)));
    let plain = with(["5", "0", "portable", "ir,code", "passes,early-depth"]);
    assert!(plain.0 == "5 false" && plain.1.contains("Add") && !plain.1.contains("LAPILLI_"), "{plain:?}");
    assert_ne!(with(["5", "0", "portable", "ir,code", ""]), plain, "the passes leave their mark on the dump");
    assert_eq!(with([" 5 ", "\t0\n", "Portable ", "IR , Code", " PASSES, Early-Depth"]), plain);
    assert_eq!(with(["5,", "0 , ", "PORTABLE,", "ir,code,", "passes ,early-depth, "]), plain);
    let unset = effects(&[]);
    for blank in ["", "  ", ","] {
        assert_eq!(with([blank; 5]), unset, "{blank:?}");
    }
}

#[test]
fn a_bad_setting_gets_one_line_that_names_it_and_its_values() {
    let settings = [
        ("LAPILLI_THREADS", "0", "1 to 1024"),
        ("LAPILLI_THREADS", "-2", "1 to 1024"),
        ("LAPILLI_THREADS", "Plenty", "1 to 1024"),
        ("LAPILLI_THREADS", "1 2", "1 to 1024"),
        ("LAPILLI_THREADS", "1,2", "1 to 1024"),
        ("LAPILLI_THREADS", "99999999999999999999", "1 to 1024"),
        ("LAPILLI_ISA", "mmx", "avx512, avx2 or portable"),
        ("LAPILLI_DUMP", "everything", "ir, code, symbols"),
        ("LAPILLI_DUMP", "ir code", "ir, code, symbols"),
        ("LAPILLI_DISABLE", "passes,,tuning", "vector-setup"),
        ("LAPILLI_HANG_SECONDS", "-1", "seconds"),
        ("LAPILLI_HIDE", "VK_EXT_unheard_of", "device extensions"),
    ];
    for (name, value, values) in settings {
        assert_one_line_naming(&stderr_with(&[(name, value)]), &[name, value, values]);
    }
}

#[test]
fn the_dump_setting_prints_the_ir_and_the_machine_code() {
    let [ir, code, both] =
        ["ir", "code", "ir,code"].map(|parts| stderr_with(&[("LAPILLI_DUMP", parts)]).to_lowercase());
    let has_addition_in_machine_code = |dump: &str| dump.contains("vaddps") || dump.contains("vaddss");
    assert!(ir.contains("add") && !has_addition_in_machine_code(&ir), "{ir}");
    if support::instruction_sets() != ["portable"] {
        assert!(has_addition_in_machine_code(&code), "{code}");
        assert!(has_addition_in_machine_code(&both) && both.len() > ir.len().max(code.len()), "{both}");
    }
}

/// A compute shader with `body` as the instructions of its only block.
fn assembled(body: &str) -> Shader {
    let source = format!(
        r#"OpCapability Shader
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main "main"
        OpExecutionMode %main LocalSize 1 1 1
        %void = OpTypeVoid
        %int = OpTypeInt 32 1
        %one = OpConstant %int 1
        %signature = OpTypeFunction %void
        %main = OpFunction %void None %signature
        %entry = OpLabel
        {body}
        OpReturn
        OpFunctionEnd"#
    );
    Shader::assembly(vk::ShaderStageFlags::COMPUTE, "vulkan1.0", &source)
}

/// What the driver says as it refuses `shader` with an error code. The device must work afterwards.
fn refusal(shader: Shader) -> String {
    let printed = in_child(&[], || {
        let gpu = support::unvalidated_gpu();
        let error = gpu.try_compute(shader, &[]).err().expect("the shader was accepted");
        assert!(error.as_raw() < 0, "{error:?}");
        assert_computes(&gpu);
    });
    printed.stderr
}

#[test]
fn an_instruction_from_outside_vulkan_is_refused_by_name() {
    assert_one_line_naming(
        &refusal(assembled("%reserved = OpReserveReadPipePackets %int %one %one %one %one")),
        &["ReserveReadPipePackets"],
    );
}

#[test]
fn an_undefined_operand_is_refused_with_its_instructions_name() {
    assert_one_line_naming(&refusal(assembled("%sum = OpIAdd %int %one %nowhere")), &["IAdd"]);
}

#[test]
fn an_unknown_opcode_is_refused_by_number() {
    // After `!` comes a raw word: here a length of one, and opcode 43210.
    assert_one_line_naming(&refusal(assembled("OpNop\n!0x0001a8ca")), &["43210"]);
}

#[test]
fn an_unknown_source_language_and_unknown_notes_are_ignored() {
    // The raw words are an `OpSource` of language 9999.
    let source = r#"OpCapability Shader
        OpExtension "SPV_KHR_non_semantic_info"
        %notes = OpExtInstImport "NonSemantic.Unheard.Of"
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main "main"
        OpExecutionMode %main LocalSize 1 1 1
        OpSourceExtension "none"
        !0x00030003 !9999 !1
        %void = OpTypeVoid
        %signature = OpTypeFunction %void
        %outside = OpExtInst %void %notes 77
        %main = OpFunction %void None %signature
        %entry = OpLabel
        %inside = OpExtInst %void %notes 78 %outside
        OpReturn
        OpFunctionEnd"#;
    let shader = Shader::assembly(vk::ShaderStageFlags::COMPUTE, "vulkan1.0", source);
    assert!(shader.code.windows(2).any(|words| words == [0x0003_0003, 9999]));
    let printed = in_child(&[], || {
        let gpu = support::unvalidated_gpu();
        let pipeline = gpu.compute(shader, &[]);
        gpu.run(|commands| {
            commands.bind(&pipeline);
            commands.dispatch([1; 3]);
        });
    });
    assert_eq!(printed.stderr, "");
}

#[test]
fn a_module_that_is_cut_short_anywhere_is_refused() {
    let whole = assembled("%sum = OpIAdd %int %one %one");
    let printed = in_child(&[], || {
        let gpu = support::unvalidated_gpu();
        for length in 1..whole.code.len() {
            let shader = Shader { code: whole.code[..length].to_vec(), ..whole.clone() };
            assert!(gpu.try_compute(shader, &[]).is_err(), "its first {length} words were accepted");
        }
        gpu.compute(whole.clone(), &[]);
    });
    assert_eq!(
        printed.stderr.lines().count(),
        whole.code.len() - 1,
        "one line for each:\n{}",
        printed.stderr
    );
    assert!(!printed.stderr.contains("panic"), "{}", printed.stderr);
}

#[test]
fn a_message_starts_with_the_name_of_its_object() {
    let shader = assembled("%sum = OpIAdd %int %one %nowhere");
    let printed = in_child(&[], || {
        let gpu = support::naming_gpu();
        let buffer = gpu.own(vulkan!(gpu.create_buffer(&vk::BufferCreateInfo::default().size(128), None)));
        let memory = gpu
            .own(vulkan!(gpu.allocate_memory(&vk::MemoryAllocateInfo::default().allocation_size(64), None)));
        for name in [c"two\nlines", c""] {
            support::name(&gpu, vk::ObjectType::BUFFER, buffer.as_raw(), name);
            assert!(vulkan!(gpu.bind_buffer_memory(buffer, memory, 0)).is_err());
        }

        let info = vk::ShaderModuleCreateInfo::default().code(&shader.code);
        let module = gpu.own(vulkan!(gpu.create_shader_module(&info, None)));
        support::name(&gpu, vk::ObjectType::SHADER_MODULE, module.as_raw(), c"blur.comp");
        let stage = vk::PipelineShaderStageCreateInfo::default().module(module).name(c"main");
        let info = vk::ComputePipelineCreateInfo::default()
            .stage(stage.stage(vk::ShaderStageFlags::COMPUTE))
            .layout(gpu.own(vulkan!(gpu.create_pipeline_layout(&Default::default(), None))));
        assert!(vulkan!(gpu.create_compute_pipelines(vk::PipelineCache::null(), &[info], None)).is_err());
    });
    let starts =
        [r#"lapilli: "two\nlines": a buffer"#, "lapilli: a buffer", r#"lapilli: "blur.comp": cannot"#];
    let lines = Vec::from_iter(printed.stderr.lines());
    assert!(
        lines.len() == 3 && lines.iter().zip(starts).all(|(line, start)| line.starts_with(start)),
        "{lines:?}"
    );
}

#[test]
fn the_dump_setting_names_compiled_functions_for_perf() {
    let printed = in_child(&[("LAPILLI_DUMP", "symbols")], || {
        assert_computes(&support::gpu());
        let path = format!("/tmp/perf-{}.map", std::process::id());
        print!("{}", std::fs::read_to_string(&path).unwrap_or_default());
        _ = std::fs::remove_file(path);
    });
    assert_eq!(printed.stdout.ends_with(" lapilli compute 0"), support::instruction_sets() != ["portable"]);
}
