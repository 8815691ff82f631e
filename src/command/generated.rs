//! Device-generated commands: sequences of tokens in memory, which are decoded when the command executes.
//!
//! They then take the path of recorded commands, so nothing is preprocessed. Anything may stand in that memory: every read
//! is checked against its range, and every address that it holds is cut to the device's memory.

use std::sync::Arc;

use ash::vk;
use parking_lot::Mutex;

use crate::command::{AnyDraw, BindPoints, BufferRange, DrawKind, IndirectDraws, Pipeline, TraceRays};
use crate::device::limits::{MAX_EXECUTION_SET_ENTRIES, MAX_PUSH_CONSTANT_BYTES};
use crate::host_memory::{OutOfMemory, TryGrow};
use crate::pipeline::Shader;
use crate::resource::AddressSpace;

/// The numbers of `DXGI_FORMAT_R32_UINT`, `DXGI_FORMAT_R16_UINT` and `DXGI_FORMAT_R8_UINT`, and their index types.
const DXGI_FORMATS: [(u32, vk::IndexType); 3] =
    [(42, vk::IndexType::UINT32), (57, vk::IndexType::UINT16), (62, vk::IndexType::UINT8_KHR)];

/// What a `VkIndirectCommandsLayoutTokenEXT` finds at its offset in a sequence.
#[derive(Clone, Copy)]
pub enum Token {
    /// So many indices into the execution set.
    ExecutionSet(u32),
    /// The bytes of a range of the push constants.
    PushConstants {
        offset: u32,
        size: u32,
    },
    /// Nothing. The index of the sequence goes to this offset in the push constants.
    SequenceIndex(u32),
    IndexBuffer {
        has_dxgi_format: bool,
    },
    /// The buffer of this binding.
    VertexBuffer(u32),
    Draw(DrawKind),
    /// The address, the stride and the count of draws.
    DrawCount(DrawKind),
    Dispatch,
    TraceRays,
}

/// A `VkIndirectCommandsLayoutEXT`.
pub struct CommandsLayout {
    /// Each token, after its offset in a sequence.
    pub tokens: Vec<(u32, Token)>,
    pub stride: u32,
    pub bind_points: BindPoints,
}

/// One entry of an execution set.
#[derive(Clone)]
pub enum ExecutionSetEntry {
    Pipeline(Pipeline),
    Shader(vk::ShaderStageFlags, Arc<Shader>),
}

/// The entries of an execution set at one moment.
pub type ExecutionSetEntries = Arc<Vec<Option<ExecutionSetEntry>>>;

/// A `VkIndirectExecutionSetEXT`. The application may write one entry while commands use others, so it is copied on writing.
#[derive(Default)]
pub struct ExecutionSet(Mutex<ExecutionSetEntries>);

impl ExecutionSet {
    /// Sets an entry. An index past the device's limit is ignored.
    pub fn write(&self, index: u32, entry: ExecutionSetEntry) -> Result<(), OutOfMemory> {
        if index < MAX_EXECUTION_SET_ENTRIES {
            let mut entries = self.0.lock();
            if Arc::get_mut(&mut entries).is_none() {
                let mut copy = Vec::new();
                copy.try_extend(entries.iter().cloned())?;
                *entries = Arc::new(copy);
            }
            let entries = Arc::make_mut(&mut entries);
            entries.try_extend((entries.len()..=index as usize).map(|_| None))?;
            entries[index as usize] = Some(entry);
        }
        Ok(())
    }

    pub fn entries(&self) -> ExecutionSetEntries {
        self.0.lock().clone()
    }
}

/// A `vkCmdExecuteGeneratedCommandsEXT`.
pub struct GeneratedCommands {
    pub layout: Arc<CommandsLayout>,
    pub execution_set: Option<Arc<ExecutionSet>>,
    pub space: Arc<AddressSpace>,
    pub sequences: BufferRange,
    /// Where the number of sequences stands, if in memory. It is clamped to `max_sequences`.
    pub count: Option<BufferRange>,
    pub max_sequences: u32,
    pub max_draws: u32,
}

/// What one token asks for. `'e` is the life of the execution set's entries.
pub enum GeneratedStep<'e, 'a> {
    Bind(&'e ExecutionSetEntry),
    PushConstants { offset: u32, bytes: &'a [u8] },
    IndexBuffer(BufferRange, vk::IndexType),
    VertexBuffer { binding: u32, buffer: BufferRange, stride: u32 },
    Draw(AnyDraw),
    Dispatch([u32; 3]),
    TraceRays(&'a TraceRays),
}

impl GeneratedCommands {
    /// Gives `take` the steps of each sequence in order. A sequence ends at a token that lies outside the range or names no
    /// entry of the execution set, so its draw or dispatch, which comes last, is left out.
    ///
    /// # Safety
    ///
    /// The memory of the sequences and of the count is alive.
    pub unsafe fn for_each_step<'e>(
        &self,
        entries: &'e [Option<ExecutionSetEntry>],
        may_go_on: impl Fn() -> bool,
        mut take: impl FnMut(GeneratedStep<'e, '_>),
    ) {
        // SAFETY: the caller's promise.
        let count = self.count.map_or(u32::MAX, |count| unsafe { count.read(0) }.unwrap_or(0));
        for index in 0..count.min(self.max_sequences) {
            let start = u64::from(index) * u64::from(self.layout.stride);
            if start >= self.sequences.size || !may_go_on() {
                return;
            }
            _ = self.layout.tokens.iter().try_for_each(|&(offset, token)| {
                // SAFETY: the caller's promise.
                unsafe {
                    self.decode(
                        token,
                        self.sequences.after(start + u64::from(offset)),
                        index,
                        entries,
                        &mut take,
                    )
                }
            });
        }
    }

    /// # Safety
    ///
    /// The memory of `data` is alive.
    unsafe fn decode<'e>(
        &self,
        token: Token,
        data: BufferRange,
        sequence: u32,
        entries: &'e [Option<ExecutionSetEntry>],
        take: &mut impl FnMut(GeneratedStep<'e, '_>),
    ) -> Option<()> {
        // SAFETY: the caller's promise.
        let addressed = || unsafe { Some((data.read::<u64>(0)?, data.read::<[u32; 2]>(8)?)) };
        match token {
            Token::ExecutionSet(count) => {
                for place in 0..u64::from(count) {
                    // SAFETY: the caller's promise.
                    let index: u32 = unsafe { data.read(4 * place) }?;
                    take(GeneratedStep::Bind(entries.get(index as usize)?.as_ref()?));
                }
            }
            Token::PushConstants { offset, size } => {
                let bytes = &mut [0; MAX_PUSH_CONSTANT_BYTES][..MAX_PUSH_CONSTANT_BYTES.min(size as usize)];
                // SAFETY: the caller's promise.
                unsafe { data.read_bytes(bytes) }?;
                take(GeneratedStep::PushConstants { offset, bytes });
            }
            Token::SequenceIndex(offset) => {
                take(GeneratedStep::PushConstants { offset, bytes: &sequence.to_ne_bytes() })
            }
            Token::IndexBuffer { has_dxgi_format } => {
                let (address, [size, format]) = addressed()?;
                let index_type = match has_dxgi_format {
                    true => {
                        DXGI_FORMATS
                            .into_iter()
                            .find(|&(number, _)| number == format)
                            .unwrap_or(DXGI_FORMATS[0])
                            .1
                    }
                    false => vk::IndexType::from_raw(format as i32),
                };
                take(GeneratedStep::IndexBuffer(
                    BufferRange::at(&self.space, address, size.into()),
                    index_type,
                ));
            }
            Token::VertexBuffer(binding) => {
                let (address, [size, stride]) = addressed()?;
                take(GeneratedStep::VertexBuffer {
                    binding,
                    buffer: BufferRange::at(&self.space, address, size.into()),
                    stride,
                });
            }
            // SAFETY: the caller's promise.
            Token::Draw(kind) => take(GeneratedStep::Draw(unsafe { kind.read(data, 0, 0) }?)),
            Token::DrawCount(kind) => {
                let (address, [stride, count]) = addressed()?;
                let (stride, max_count) = (u64::from(stride), count.min(self.max_draws));
                let size = stride * u64::from(max_count) + size_of::<vk::DrawIndexedIndirectCommand>() as u64;
                let parameters = BufferRange::at(&self.space, address, size);
                // SAFETY: the range is the device's memory, which the application keeps alive while commands name it.
                unsafe { IndirectDraws { kind, parameters, count: None, max_count, stride }.read() }
                    .for_each(|draw| take(GeneratedStep::Draw(draw)));
            }
            // SAFETY: the caller's promise.
            Token::Dispatch => take(GeneratedStep::Dispatch(unsafe { data.read(0) }?)),
            // SAFETY: the caller's promise.
            Token::TraceRays => take(GeneratedStep::TraceRays(&unsafe { TraceRays::read(data) }?)),
        }
        Some(())
    }
}
