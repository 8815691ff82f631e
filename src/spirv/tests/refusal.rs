//! A module that is wrong, or past a limit, gives an error and never a panic.

use super::{
    assembly, compute, execution, glsl, glsl_1_4, read, run, stages, subgroup, transform_feedback, translate,
    usage,
};
use crate::jit;
use crate::spirv::words::limits;
use crate::spirv::{Model, ShaderEntry};

#[track_caller]
fn assert_refused(words: &[u32], parts: &[&str]) {
    let message = read(words).err().expect("the module is refused").to_string();
    assert!(parts.iter().all(|part| message.contains(part)) && !message.contains('\n'), "{message}");
}

#[test]
fn an_error_names_the_instruction() {
    assert_refused(&assembly("%result = OpFAdd %int %i %i"), &["OpFAdd", "types"]);
    assert_refused(&assembly("%result = OpFunctionCall %int %main"), &["OpFunctionCall", "recursive"]);
    let unknown = [assembly("%result = OpCopyObject %int %i"), vec![0x0001_fff0]].concat();
    assert_refused(&unknown, &["opcode 65520", "unknown"]);
    assert_refused(&assembly("OpStore %index %i %result = OpCopyObject %int %i"), &["OpStore", "read-only"]);
}

#[test]
fn a_value_must_dominate_its_uses() {
    let body =
        "OpSwitch %i %end 1 %case %case = OpLabel %result = OpIAdd %int %i %i OpBranch %end %end = OpLabel";
    assert_refused(&assembly(body), &["OpStore", "defined"]);
}

#[test]
fn a_loop_with_two_entries_is_refused() {
    let body =
        "OpSwitch %i %a 1 %b %a = OpLabel OpBranch %b %b = OpLabel OpSwitch %i %a 2 %end %end = OpLabel";
    assert_refused(&assembly(&format!("{body} %result = OpCopyObject %int %i")), &["not structured"]);
}

#[test]
fn growth_is_limited() {
    let doubling = (1..40).map(|n| format!("int f{n}(int i) {{ return f{0}(i) + f{0}(-i); }}", n - 1));
    let source = format!(
        "int f0(int i) {{ int wide[100000]; return wide[i]; }} {} int f(int i) {{ return f39(i); }}",
        doubling.collect::<String>()
    );
    assert_refused(&compute(&source), &["too large"]);
    assert_refused(
        &compute("int f(int i) { int huge[1 << 28]; return huge[i]; }"),
        &["OpVariable", "too large"],
    );
}

#[test]
fn nesting_is_limited() {
    let nested =
        |depth| compute(&format!("int f(int i) {{ {} i++; return i; }}", "if (i > 7)".repeat(depth)));
    assert_eq!(run(&read(&nested(limits::NESTING - 8)).unwrap())[7..9], [7, 9]);
    assert_refused(&nested(2 * limits::NESTING), &["too deeply"]);
}

#[test]
fn mutated_and_truncated_modules_never_panic() {
    let sources = [
        execution::CONTROL_FLOW,
        execution::MATRICES,
        execution::VARIABLES,
        execution::BITS,
        execution::GEOMETRY,
    ];
    let mut modules = sources.map(|source| (compute(source), Model::Compute)).to_vec();
    modules.push((assembly(execution::SWAPPING_PHIS), Model::Compute));
    modules.push((glsl("frag", usage::FRAGMENT), Model::Fragment));
    modules.push((glsl("geom", usage::GEOMETRY), Model::Geometry));
    modules.push((glsl("vert", transform_feedback::PACKED), Model::Vertex));
    modules.push((glsl_1_4("task", stages::TASK), Model::Task));
    modules.push((glsl_1_4("mesh", stages::MESH), Model::Mesh));
    modules.push((subgroup::shader(subgroup::MIXED), Model::Compute));

    let mut random = fastrand::Rng::with_seed(7);
    let mut accepted = 0;
    for (original, model) in &modules {
        let cut = &original[..random.usize(..original.len())];
        assert!(ShaderEntry::new(cut, "main", *model, &[], false).is_err());
        for _ in 0..ROUNDS {
            let mut words = original.clone();
            for _ in 0..random.usize(1..3) {
                let at = random.usize(..words.len());
                words[at] = match random.u8(..5) {
                    0 => words[at] ^ (1 << random.u32(..32)),
                    1 => (words[at] & 0xffff_0000) | random.u32(..256),
                    2 => words[random.usize(..words.len())],
                    3 => words[at].wrapping_add_signed(random.i32(-3..4)),
                    _ => random.u32(..original[3]),
                };
            }
            if let Ok(program) = ShaderEntry::new(&words, "main", *model, &[], false) {
                accepted += 1;
                if *model == Model::Compute {
                    let options = jit::Options::default();
                    jit::compile(translate(&program, options.isa), &options);
                }
            }
        }
    }
    assert!((1..ROUNDS * modules.len()).contains(&accepted), "both outcomes are exercised");
}

/// The number of mutations of each module.
const ROUNDS: usize = 400;
