//! Where arithmetic on half floats rounds.

use harness::Options;

use crate::shader_features::{assembly, glsl, gpu, options, run};
use crate::support::on_every_instruction_set;

/// Gives `result`, from statements about the halves `big`, which is 2048, and `one`. Halves from 2048 up are even.
fn evaluate(statements: &str) -> f32 {
    let shader = glsl(&format!(
        "layout(binding = 0) buffer Values {{ float values[]; }};
        shared float16_t kept;
        void main() {{
            float16_t big = float16_t(values[0]), one = float16_t(values[1]);
            float result;
            {statements}
            values[0] = result;
        }}"
    ));
    run(&gpu(options()), shader, &[2048.0_f32, 1.0, 100.0], 1)[0]
}

#[test]
fn a_chain_of_sums_is_rounded_once_unless_it_is_precise() {
    on_every_instruction_set(|| {
        let chain =
            "float16_t sum = big; for (int step = 0; step < values[2]; step++) sum += one; result = sum;";
        assert_eq!(evaluate(chain), 2148.0);
        assert_eq!(evaluate(&format!("precise {chain}")), 2048.0);
    });
}

#[test]
fn whatever_else_reads_a_sum_sees_a_half() {
    on_every_instruction_set(|| {
        assert_eq!(evaluate("result = big + one;"), 2048.0);
        assert_eq!(evaluate("result = big + one == big ? 1 : 0;"), 1.0);
        assert_eq!(evaluate("result = int(big + one);"), 2048.0);
        assert_eq!(evaluate("kept = big + one; barrier(); result = kept;"), 2048.0);
        assert_eq!(evaluate("result = float16_t(values[0] + values[1]) - big;"), 0.0);
    });
}

#[test]
fn a_fast_math_mode_keeps_each_rounding_unless_it_allows_both_contraction_and_reassociation() {
    // Debian 12's tools know the two flags by these older names, and its validation layer does not know them.
    let (contract, reassociate) = ("AllowContractFastINTEL", "AllowReassocINTEL");
    let gpu = gpu(Options { validate: false, ..options() });
    for (mode, expected) in
        [(contract.into(), 0), (reassociate.into(), 0), (format!("{contract}|{reassociate}"), 1)]
    {
        let shader = assembly(
            "OpCapability Float16 OpCapability !6029 OpExtension \"SPV_KHR_float_controls2\"",
            &format!("OpDecorate %sum FPFastMathMode {mode} OpDecorate %difference FPFastMathMode {mode}"),
            "%half = OpTypeFloat 16 %unit = OpConstant %half 1",
            "%big = OpConvertUToF %half %x
            %sum = OpFAdd %half %big %unit
            %difference = OpFSub %half %sum %big
            %result = OpConvertFToU %uint %difference",
        );
        assert_eq!(run(&gpu, shader, &[2048_u32; 8], 1), [expected; 8], "{mode}");
    }
}
