//! A shader as the application gives it.

use std::borrow::Cow;

use ash::vk;
use spirv::{BuiltIn, Decoration, Op};

use crate::resource::BindingMapping;

/// All that says what a shader does. It depends on no device and no build.
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
pub struct ShaderCode<'a> {
    pub stage: vk::ShaderStageFlags,
    pub entry: String,
    /// The bytes of each specialization constant that is set, by its `SpecId`.
    pub specialization: Vec<(u32, Vec<u8>)>,
    /// The SPIR-V module.
    pub words: Cow<'a, [u32]>,
    /// Where each binding lies, in a shader that uses descriptor heaps.
    pub mappings: Vec<BindingMapping>,
}

impl ShaderCode<'_> {
    /// Decorates with `DeviceIndex` whatever is decorated with `ViewIndex`. What is malformed is left for the reader.
    pub fn take_view_index_from_device_index(&mut self) {
        const HEADER_WORDS: usize = 5;
        let mut rest = self.words.to_mut().get_mut(HEADER_WORDS..).unwrap_or_default();
        while let Some(&first) = rest.first()
            && let Some((instruction, after)) = rest.split_at_mut_checked((first as usize >> 16).max(1))
        {
            if let (Some(Op::Decorate), [_, _, decoration, value])
            | (Some(Op::MemberDecorate), [_, _, _, decoration, value]) =
                (Op::from_u32(first & 0xffff), instruction)
                && (*decoration, *value) == (Decoration::BuiltIn as u32, BuiltIn::ViewIndex as u32)
            {
                *value = BuiltIn::DeviceIndex as u32;
            }
            rest = after;
        }
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;
    use spirv::{BuiltIn, Decoration, Op};

    use super::ShaderCode;

    /// A header, two decorations with `built_in`, one that only looks alike, and an instruction that is cut short.
    fn module(built_in: BuiltIn) -> Vec<u32> {
        let (decorate, member) = (4 << 16 | Op::Decorate as u32, 5 << 16 | Op::MemberDecorate as u32);
        [
            &[0; 5][..],
            &[decorate, 1, Decoration::BuiltIn as u32, built_in as u32],
            &[member, 2, 0, Decoration::BuiltIn as u32, built_in as u32],
            &[decorate, 3, Decoration::Offset as u32, BuiltIn::ViewIndex as u32],
            &[0, decorate, 4],
        ]
        .concat()
    }

    #[test]
    fn only_the_view_index_becomes_the_device_index() {
        let (stage, words) = (vk::ShaderStageFlags::VERTEX, module(BuiltIn::ViewIndex).into());
        let mut code = ShaderCode {
            stage,
            entry: String::new(),
            specialization: Vec::new(),
            words,
            mappings: Vec::new(),
        };
        code.take_view_index_from_device_index();
        assert_eq!(*code.words, module(BuiltIn::DeviceIndex));
    }
}
