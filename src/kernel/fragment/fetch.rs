//! Input attachments that are read from the tile, and so in rasterization order.
//!
//! A descriptor names one of the attachments if it has the same address. Any other is read from memory.

use std::mem::offset_of;

use super::Quads;
use crate::jit::{Type, Val};
use crate::kernel::abi::StateData;
use crate::kernel::resources::Attachments;
use crate::kernel::texel::{self, Color};
use crate::kernel::tile::{ATTACHMENTS, DEPTH, TileLayout, depth_scale};

pub struct Fetch<'a, 'b> {
    pub quads: &'a Quads<'b>,
    pub layout: &'a TileLayout,
}

impl<'b> Attachments<'b> for Fetch<'_, 'b> {
    fn read(&self, address: Val<'b>, sample: Option<Val<'b>>, ty: Type, found: &dyn Fn(Color<'b>)) {
        let Fetch { quads, layout } = *self;
        let builder = quads.builder;
        let sample = sample.unwrap_or(builder.int(0)) & (layout.samples - 1);
        builder.repeat(false, |again| {
            let first = sample.first();
            builder.jump_if(sample.ne(first), again);
            for index in 0..ATTACHMENTS {
                let Some(format) = layout.format(index).filter(|format| texel::component_type(format) == ty)
                else {
                    continue;
                };
                builder.when(
                    address.eq(quads.state.address(offset_of!(StateData, attachments) + 8 * index)),
                    || {
                        let mut words = quads.read_texel(layout, index, first);
                        if index == DEPTH && depth_scale(format).is_some() {
                            words[0] = words[0].bitcast(Type::F32).to_int();
                        }
                        found(texel::decode(format, &words));
                    },
                );
            }
        });
    }
}
