//! Pipeline binaries, of which a pipeline has one for each of its own stages.
//!
//! Machine code depends on what is bound when a draw executes, so a binary holds the stage's [`ShaderCode`]: it is the
//! identity of the build, and then a [shader binary](super::binary). Its key is a hash of those bytes.

use std::hash::{DefaultHasher, Hash, Hasher};

use ash::vk;

use super::{ShaderCode, binary};
use crate::device::properties::PIPELINE_CACHE_UUID;
use crate::diagnostic::report;
use crate::host_memory::TryGrow;

/// The key of a binary or of a pipeline. It means something only to the build that made it.
pub type BinaryKey = [u8; 16];

/// Hashes a value to a key, with two runs of SipHash that start differently.
pub fn key_of(value: &(impl Hash + ?Sized)) -> BinaryKey {
    bytemuck::cast([0_u8, 1].map(|half| {
        let mut hasher = DefaultHasher::new();
        (half, PIPELINE_CACHE_UUID, value).hash(&mut hasher);
        hasher.finish()
    }))
}

/// The data of a `VkPipelineBinaryKHR`, which this build has made.
pub struct StageBinary {
    key: BinaryKey,
    data: Vec<u8>,
}

impl StageBinary {
    pub fn new(code: &ShaderCode<'_>) -> Result<Self, vk::Result> {
        let mut data = PIPELINE_CACHE_UUID.to_vec();
        data.try_extend(binary::write(code)?)?;
        Ok(Self { key: key_of(&data[..]), data })
    }

    /// Takes back what an application has stored. What is damaged, or of another build, is reported here in one line.
    pub fn restore(key: &[u8], stored: &[u8]) -> Result<Self, vk::Result> {
        let fault = match key_of(stored) {
            _ if !stored.starts_with(&PIPELINE_CACHE_UUID) => "this build did not make it",
            right if right != key => "its data does not match its key",
            key => {
                let mut data = Vec::new();
                data.try_extend(stored.iter().copied())?;
                return Ok(Self { key, data });
            }
        };
        report!("cannot open a pipeline binary: {fault}");
        Err(vk::Result::ERROR_INITIALIZATION_FAILED)
    }

    pub fn key(&self) -> BinaryKey {
        self.key
    }

    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// Gives the code of the stage that the binary was made for, and an error for any other.
    pub fn code(&self, stage: vk::ShaderStageFlags) -> Result<ShaderCode<'static>, vk::Result> {
        binary::open(&self.data[vk::UUID_SIZE..], stage).map_err(|error| match error {
            vk::Result::INCOMPATIBLE_SHADER_BINARY_EXT => vk::Result::ERROR_UNKNOWN,
            _ => error,
        })
    }
}
