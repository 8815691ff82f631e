//! What the decorations of an instruction, and the execution modes, ask of its floats.
//!
//! The IR keeps denormals, infinities and NaNs and rounds to nearest, whatever a shader asks. That leaves few
//! liberties to control.

use spirv::{Decoration, ExecutionMode, FPFastMathMode as Mode, FPRoundingMode};

use crate::jit::Val;
use crate::jit::ir::Binary;
use crate::spirv::module::Module;
use crate::spirv::module::types::SpirvType;
use crate::spirv::words::id_map::Id;

#[derive(Clone, Copy)]
pub struct FloatControls {
    pub may_fuse: bool,
    /// Whether operations may be both fused and reordered, which leaves the number of roundings open.
    pub may_reassociate: bool,
    /// Whether a conversion to a half rounds toward zero.
    pub rounds_toward_zero: bool,
    orders_zeros: bool,
}

impl FloatControls {
    /// The controls of the instruction that gives `result`, of type `ty`.
    pub fn of(module: &Module, ty: &SpirvType, result: Id) -> Self {
        let decorations = module.annotations.of(result);
        let mode = match decorations.get(Decoration::FPFastMathMode) {
            Some(flags) => Mode::from_bits_truncate(flags),
            None => default_mode(module, ty.scalar.map_or(0, |scalar| scalar.bits)),
        };
        let may_fuse =
            mode.intersects(Mode::ALLOW_CONTRACT | Mode::FAST) && !decorations.has(Decoration::NoContraction);
        FloatControls {
            may_fuse,
            may_reassociate: may_fuse && mode.intersects(Mode::ALLOW_REASSOC | Mode::FAST),
            rounds_toward_zero: decorations.get(Decoration::FPRoundingMode)
                == Some(FPRoundingMode::RTZ as u32),
            orders_zeros: !mode.intersects(Mode::NSZ | Mode::FAST),
        }
    }

    /// Computes `FMin` or `FMax`. Where the sign of zero matters, the negative one is the lesser.
    pub fn extreme<'b>(self, op: Binary, x: Val<'b>, y: Val<'b>) -> Val<'b> {
        if !self.orders_zeros {
            return x.binary(op, y);
        }
        let of_equals = x.bits().binary(if op == Binary::FMin { Binary::Or } else { Binary::And }, y.bits());
        x.eq(y).select(of_equals.bitcast(x.ty()), x.binary(op, y))
    }
}

/// The liberties of an instruction on floats of this width, if it has no decoration.
fn default_mode(module: &Module, bits: u32) -> Mode {
    let for_width = |mode| module.modes(mode).find(|operands| operands.first() == Some(&bits));
    if module.mode(ExecutionMode::FPFastMathDefault).is_some() {
        let flags = for_width(ExecutionMode::FPFastMathDefault).map_or(0, |operands| operands[1]);
        return Mode::from_bits_truncate(flags);
    }
    if for_width(ExecutionMode::SignedZeroInfNanPreserve).is_some() {
        Mode::ALLOW_CONTRACT
    } else {
        Mode::FAST
    }
}
