//! Residency codes: whether the texels that an operation uses lie in blocks that are bound.
//!
//! A code has a bit for each tap of a filter, which is set if that tap is missing. It is worked out apart from the
//! operation itself, so operations without one pay nothing.

use std::mem::offset_of;

use super::footprint::{FilterMode, Neighbourhood};
use super::{BoundSampler, View, access, sample};
use crate::device::limits::MIPMAP_BITS;
use crate::jit::{Memory, Stability, Type, Val};
use crate::resource::sparse::ResidencyTable;
use crate::resource::{ImageDescriptor, LevelTable, ViewResidency};
use crate::spirv::environment::{ImageOperands, TexelAccess};

/// The blocks of the image of a view. Where it is not partially resident, each memory is empty and reads as zeros.
#[derive(Clone, Copy)]
struct ViewBlocks<'b> {
    of_view: Memory<'b>,
    of_image: Memory<'b>,
}

impl<'b> ViewBlocks<'b> {
    fn new(view: View<'b>) -> Self {
        let at = |address: Val<'b>, bytes: usize| {
            Memory::of_application(
                address,
                address.ne(0).select(address.builder().int(bytes as u32), 0),
                Stability::Constant,
            )
        };
        // No pass moves a cross-lane operation, so this one keeps a stale address from being followed where no lane asks.
        let of_view = at(
            view.layout.descriptor.address(offset_of!(ImageDescriptor, level_table)).first(),
            size_of::<LevelTable>(),
        );
        let table =
            of_view.load(offset_of!(LevelTable, residency) + offset_of!(ViewResidency, table), Type::I64);
        Self { of_view, of_image: at(table, size_of::<ResidencyTable>()) }
    }

    fn field(self, offset: usize) -> Val<'b> {
        self.of_view.load(offset_of!(LevelTable, residency) + offset, Type::I32)
    }

    /// Says whether a texel of a level of the view lies in a block that is not bound.
    fn lack(self, level: Val<'b>, [x, y, z]: [Val<'b>; 3]) -> Val<'b> {
        let texel = [x, y, z + self.field(offset_of!(ViewResidency, first_layer))];
        // The half keeps the quotient of a whole number of blocks from being rounded down.
        let [x, y, z] = [0, 1, 2].map(|axis| {
            let side = self.field(offset_of!(ViewResidency, block) + 4 * axis).to_float();
            ((texel[axis].to_float() + 0.5) * (side.like(1.0) / side)).to_int()
        });
        let row = ((level + self.field(offset_of!(ViewResidency, first_level)))
            & (LevelTable::ROWS as u32 - 1))
            << 2;
        let look_up = |column: usize| self.of_image.load(row + column, Type::I32);
        let block = look_up(offset_of!(ResidencyTable, first))
            + x.min(look_up(offset_of!(ResidencyTable, last_column)))
            + y * look_up(offset_of!(ResidencyTable, row_step))
            + z * look_up(offset_of!(ResidencyTable, depth_step));
        let count = self.of_image.load(offset_of!(ResidencyTable, block_count), Type::I32);
        let flags = self.of_image.load(offset_of!(ResidencyTable, flags), Type::I64);
        Memory::of_application(flags, count, Stability::Constant).load_narrow(block, 1).eq(0)
    }

    /// Gives the code of the taps in one level. A filter does not use a tap that has no weight, but a gather does.
    fn code(self, level: Val<'b>, texels: &Neighbourhood<'b>, needs_weight: bool) -> Val<'b> {
        (0_u32..).zip(texels.used_texels(needs_weight)).fold(
            level.like(0),
            |code, (tap, (texel, is_used))| {
                code | (is_used & self.lack(level, texel)).select(level.like(1_u32 << tap), 0)
            },
        )
    }
}

fn of_sample<'b>(
    blocks: ViewBlocks<'b>,
    view: View<'b>,
    sampler: BoundSampler<'b>,
    operands: &ImageOperands<'b>,
) -> Val<'b> {
    let builder = view.layout.builder();
    let detail = sample::detail(view, sampler, operands, &sample::locate(view, operands).1);
    let (reach, level) =
        (sample::reach(view, sampler, detail.lod), sample::select_level(view, sampler, detail.lod));
    let fixed = (level * (1 << MIPMAP_BITS)).to_nearest_int();
    let (probes, is_along_x) = detail.anisotropy.unwrap_or((level.like(1.0), builder.bool(true)));
    let (code, taken) = (builder.variable(builder.int(0)), builder.variable(level.like(0.0)));
    builder.repeat(false, |again| {
        let along = (taken.get() + 0.5).fma(level.like(1.0) / probes, -0.5);
        let point = sample::locate(view, &sample::moved(operands, probes, is_along_x, along)).0;
        let add = |index| {
            let texels = Neighbourhood::new(view, sampler, view.layout.level(index), &point, reach);
            code.set(code.get() | blocks.code(index, &texels, true));
        };
        add(fixed >> MIPMAP_BITS);
        builder.when((fixed & ((1 << MIPMAP_BITS) - 1)).ne(0), || add((fixed >> MIPMAP_BITS) + 1));
        taken.set(taken.get() + 1.0);
        builder.jump_if(taken.get().lt(probes), again);
    });
    code.get()
}

/// Gives the residency code of an access. A border, and whatever is out of range, counts as resident.
pub fn code<'b>(
    view: View<'b>,
    sampler: Option<BoundSampler<'b>>,
    access: TexelAccess,
    operands: &ImageOperands<'b>,
) -> Val<'b> {
    let (builder, blocks) = (view.layout.builder(), ViewBlocks::new(view));
    let (zero, code) = (builder.int(0), builder.variable(builder.int(0)));
    builder.when(blocks.of_image.size.ne(0), || match (access, sampler) {
        (TexelAccess::Read, _) => {
            let (level, texel, inside) = access::named_texel(view.layout, operands);
            code.set((inside & blocks.lack(level.index, texel)).select(zero.like(1), 0));
        }
        (TexelAccess::Gather, Some(sampler)) => {
            let (point, level) = (sample::locate(view, operands).0, view.layout.base_level());
            code.set(blocks.code(
                zero,
                &Neighbourhood::new(view, sampler, level, &point, FilterMode::Linear),
                false,
            ));
        }
        (TexelAccess::Sample, Some(sampler)) => code.set(of_sample(blocks, view, sampler, operands)),
        (_, None) => {}
    });
    code.get()
}
