//! A command buffer, and the recording that it hands to a queue.
//!
//! No `vkCmd*` can fail, so the first error is kept and reported when recording ends.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ash::vk;

use crate::command::arena::Arena;
use crate::command::render_pass::RenderPassInstance;
use crate::command::{BindPoint, BufferRange, Command, Pipeline, Rendering, Transfer};
use crate::device::limits::MAX_DESCRIPTOR_BUFFERS;
use crate::host_memory::{self, TryGrow};
use crate::pipeline::state::GraphicsState;
use crate::resource::sync::Event;
use crate::resource::{AddressSpace, BoundSet, DescriptorSet, PipelineLayout};

/// The commands of a command buffer. A queue shares it, so freeing the buffer never races with a worker.
#[derive(Default)]
pub struct Recording {
    /// The references in these commands live only as long as `arena`, and [`Recording::commands`] says so.
    commands: Vec<Command<'static>>,
    transfers: Vec<Transfer>,
    arena: Arena,
    waits_for_events: bool,
    /// The number of pipelines that were first bound here or in a secondary command buffer, until the commands first run.
    new_pipelines: AtomicUsize,
}

impl Recording {
    pub fn commands(&self) -> &[Command<'_>] {
        &self.commands
    }

    pub fn transfers(&self) -> &[Transfer] {
        &self.transfers
    }

    /// Whether a command, or one of a secondary command buffer, waits for an event.
    pub fn waits_for_events(&self) -> bool {
        self.waits_for_events
    }

    /// Gives the number of pipelines that no earlier recording has bound, and from then on zero.
    pub fn take_new_pipelines(&self) -> usize {
        match self.new_pipelines.load(Ordering::Relaxed) {
            0 => 0,
            _ => self.new_pipelines.swap(0, Ordering::Relaxed),
        }
    }

    fn clear(&mut self) {
        (self.waits_for_events, self.new_pipelines) = Default::default();
        self.commands.clear();
        self.transfers.clear();
        self.arena.clear();
    }
}

/// A `VkCommandBuffer`: its commands, and the little state that recording them needs.
pub struct CommandBuffer {
    /// The device's memory, to which the addresses that commands are given are cut.
    address_space: Arc<AddressSpace>,
    pub is_secondary: bool,
    recording: Recording,
    /// The recording, once it has ended.
    executable: Option<Arc<Recording>>,
    error: Option<vk::Result>,
    /// The descriptors that have been pushed so far to each bind point.
    pushed: [Option<DescriptorSet>; BindPoint::ALL.len()],
    /// The address of each descriptor buffer that is bound.
    pub descriptor_buffers: [u64; MAX_DESCRIPTOR_BUFFERS],
    /// The render pass that is being recorded.
    pub render_pass: Option<RenderPassInstance>,
}

impl CommandBuffer {
    pub fn new(address_space: &Arc<AddressSpace>) -> Self {
        Self {
            address_space: address_space.clone(),
            is_secondary: false,
            recording: Recording::default(),
            executable: None,
            error: None,
            pushed: Default::default(),
            descriptor_buffers: Default::default(),
            render_pass: None,
        }
    }

    pub fn address_space(&self) -> &Arc<AddressSpace> {
        &self.address_space
    }

    /// Takes the part of a range of addresses that is the device's memory.
    pub fn range(&self, address: u64, size: u64) -> BufferRange {
        BufferRange::at(&self.address_space, address, size)
    }

    /// Forgets the commands, and keeps their memory for the next ones.
    pub fn reset(&mut self) {
        let finished = self.executable.take().and_then(Arc::into_inner);
        let mut recording = finished.unwrap_or_else(|| std::mem::take(&mut self.recording));
        recording.clear();
        self.recording = recording;
        (self.error, self.pushed, self.descriptor_buffers, self.render_pass) = Default::default();
    }

    /// Forgets the commands, and frees their memory.
    pub fn release(&mut self) {
        (self.executable, self.recording) = Default::default();
        self.reset();
    }

    /// Gives back the memory that a reset kept.
    pub fn trim(&mut self) {
        if self.recording.commands.is_empty() {
            self.recording = Recording::default();
        }
        self.recording.commands.shrink_to_fit();
        self.recording.transfers.shrink_to_fit();
    }

    pub fn end(&mut self) -> Result<(), vk::Result> {
        if let Err(error) = host_memory::check() {
            self.fail(error.into());
        }
        self.error.map_or(Ok(()), Err)?;
        self.executable = Some(Arc::new(std::mem::take(&mut self.recording)));
        Ok(())
    }

    /// Shares the commands, if recording has ended without an error.
    pub fn executable(&self) -> Option<Arc<Recording>> {
        self.executable.clone()
    }

    /// Keeps an error for `vkEndCommandBuffer`. The commands can never run now, so their memory is freed at once.
    #[cold]
    pub fn fail(&mut self, error: vk::Result) {
        self.error.get_or_insert(error);
        self.recording = Recording::default();
    }

    #[inline]
    pub fn record(&mut self, command: Command<'static>) {
        if self.has_room() {
            self.recording.commands.push(command);
        }
    }

    #[inline(always)]
    fn has_room(&mut self) -> bool {
        let commands = &self.recording.commands;
        commands.len() < commands.capacity() || self.make_room()
    }

    /// Says whether there is now room for a command. A buffer that has failed gets none, and keeps nothing.
    #[cold]
    fn make_room(&mut self) -> bool {
        let room = self.error.map_or_else(|| Ok(self.recording.commands.try_make_room(1)?), Err);
        room.inspect_err(|&error| self.fail(error)).is_ok()
    }

    #[inline]
    pub fn bind_pipeline(&mut self, pipeline: &Pipeline) {
        *self.recording.new_pipelines.get_mut() += usize::from(pipeline.note_binding());
        self.record(Command::BindPipeline(pipeline.clone()));
    }

    pub fn wait_for_event(&mut self, event: &Arc<Event>) {
        self.recording.waits_for_events = true;
        self.record(Command::WaitEvent(event.clone()));
    }

    pub fn execute(&mut self, secondary: Arc<Recording>) {
        self.recording.waits_for_events |= secondary.waits_for_events;
        *self.recording.new_pipelines.get_mut() += secondary.take_new_pipelines();
        self.record(Command::Execute(secondary));
    }

    pub fn record_transfer(&mut self, transfer: Transfer) {
        if self.error.is_some() {
            return;
        }
        // A transfer may own a small allocation, which cannot have failed.
        if let Err(error) = host_memory::check().and_then(|()| self.recording.transfers.try_push(transfer)) {
            return self.fail(error.into());
        }
        self.record(Command::Transfer(self.recording.transfers.len() - 1));
    }

    /// Records a command that refers to a copy of `value` in the arena.
    #[inline]
    pub fn record_with<T: Copy + 'static>(
        &mut self,
        value: T,
        command: impl for<'a> FnOnce(&'a T) -> Command<'a>,
    ) {
        self.record_with_slice(&[value], |copy| command(&copy[0]));
    }

    /// Records a command that refers to a copy of `values` in the arena.
    #[inline]
    pub fn record_with_slice<T: Copy + 'static>(
        &mut self,
        values: &[T],
        command: impl for<'a> FnOnce(&'a [T]) -> Command<'a>,
    ) {
        if !self.has_room() {
            return;
        }
        match self.recording.arena.store(values) {
            // SAFETY: `command` takes a reference of any lifetime, so it can put it only in its result. The recording
            // lends that for no longer than its own life, and clears or drops it before the arena.
            Ok(copy) => self.recording.commands.push(command(unsafe { copy.as_ref() })),
            Err(error) => self.fail(error.into()),
        }
    }

    /// Lets `write` update the descriptors pushed so far, and binds a copy of them all.
    pub fn push_descriptors(
        &mut self,
        bind_point: BindPoint,
        layout: &PipelineLayout,
        index: u32,
        write: impl FnOnce(&DescriptorSet),
    ) {
        let Some(layout) = layout.set(index) else { return };
        let mut set = match self.pushed[bind_point as usize].take() {
            Some(set) if Arc::ptr_eq(set.layout(), layout) => set,
            earlier => match DescriptorSet::for_pushing(layout, earlier.as_ref()) {
                Ok(set) => set,
                Err(error) => return self.fail(error),
            },
        };
        write(&set);
        self.bind_copy(bind_point, index, &mut set);
        self.pushed[bind_point as usize] = Some(set);
    }

    /// Binds a set that has nothing but the immutable samplers of its layout.
    pub fn bind_embedded_samplers(&mut self, bind_point: BindPoint, layout: &PipelineLayout, index: u32) {
        match layout.set(index).map(|layout| DescriptorSet::for_pushing(layout, None)) {
            Some(Ok(mut set)) => self.bind_copy(bind_point, index, &mut set),
            Some(Err(error)) => self.fail(error),
            None => {}
        }
    }

    fn bind_copy(&mut self, bind_point: BindPoint, index: u32, set: &mut DescriptorSet) {
        self.record_with_slice(set.bytes(), move |copy| {
            let set =
                BoundSet { address: copy.as_ptr() as u64, size: copy.len() as u32, ..BoundSet::default() };
            Command::BindSet { bind_point, index, set }
        });
    }

    /// Records a rendering that draws nothing, for its load operations.
    pub fn record_clears(&mut self, rendering: Rendering) {
        self.record_with(rendering, |rendering| Command::BeginRendering(rendering));
        self.record(Command::EndRendering);
    }

    /// Records a change of dynamic state.
    pub fn set_state(&mut self, change: impl Fn(&mut GraphicsState) + Copy + Sync + 'static) {
        self.record_with(change, |change| Command::SetState(change));
    }
}
