//! Replays a command buffer.
//!
//! The replay runs on a worker, so that the parallel work of each command starts without a change of thread. One that
//! waits for an event was begun by the queue's thread, and goes back there to wait. Dispatches that follow each other run
//! together, as do copies, and [`passes`] overlap in part. Any other command outside a rendering begins when all before it are complete, and
//! ends before the next.

mod passes;
mod renderers;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use ash::vk;
use rayon::Scope;

use self::renderers::{IdleRenderers, TakenRenderer};
use crate::command::generated::{ExecutionSetEntries, ExecutionSetEntry, GeneratedCommands, GeneratedStep};
use crate::command::{
    AnyDraw, BindPoints, Command, GroupDraw, Recording, Rendering, TraceRays, Transfer,
    TransformFeedbackBuffers,
};
use crate::device::Runtime;
use crate::device::limits::{MAX_MESH_WORKGROUPS, MAX_WORKGROUP_COUNT};
use crate::pipeline::Compiler;
use crate::pipeline::state::overwrite;
use crate::queue::bound::CommandBufferState;
use crate::queue::dispatches::{PendingDispatch, PendingDispatches};
use crate::queue::queries::Queries;
use crate::queue::rays;
use crate::resource::sync::Event;
use crate::resource::{Counter, sparse};
use crate::transfer::{self, MAX_GROUP_LENGTH, refresh};

/// The executor of command buffers, which is what a queue keeps from one command buffer to the next.
pub struct CommandExecutor {
    runtime: Arc<Runtime>,
    compiler: Arc<Compiler>,
    renderers: IdleRenderers,
}

impl CommandExecutor {
    pub fn new(runtime: &Arc<Runtime>, compiler: &Arc<Compiler>) -> Self {
        Self { runtime: runtime.clone(), compiler: compiler.clone(), renderers: IdleRenderers::new(compiler) }
    }

    /// Gives the peak of the memory that rendering has needed at once since the last call.
    pub fn take_peak_bytes(&mut self) -> usize {
        self.renderers.take_peak_bytes()
    }

    /// Executes a primary command buffer, and returns when it is complete. After an error the executor is of no more use.
    ///
    /// # Safety
    ///
    /// The memory and the descriptor sets whose addresses the recording holds are alive until this returns.
    pub unsafe fn run(&mut self, recording: &Recording) -> Result<(), vk::Result> {
        let Self { runtime, compiler, renderers } = self;
        let mut replay = Replay {
            runtime,
            compiler,
            renderer: renderers.take(),
            idle_renderers: renderers,
            ended_passes: Vec::new(),
            commands_of_short_run: 0,
            stack: vec![(recording, recording.commands().iter())],
            bound: CommandBufferState::default(),
            dispatches: PendingDispatches::default(),
            rendering: None,
            transform_feedback_buffers: TransformFeedbackBuffers::default(),
            discards: false,
            queries: Queries::default(),
            execution_sets: Vec::new(),
        };
        while let Some(event) = runtime.execute(|| rayon::scope(|scope| replay.advance(scope)))? {
            runtime.wait(Duration::MAX, || event.is_set())?;
        }
        replay.idle_renderers.give_back(replay.renderer);
        Ok(())
    }
}

/// One execution of a primary command buffer. It exists only inside [`CommandExecutor::run`], whose caller keeps the memory
/// of the commands alive.
struct Replay<'a> {
    runtime: &'a Runtime,
    compiler: &'a Compiler,
    /// The renderer of the present rendering, or else of the next.
    renderer: TakenRenderer,
    idle_renderers: &'a mut IdleRenderers,
    /// The passes that the front end has run ahead of, and whose tiles have not begun, from the earliest on.
    ended_passes: Vec<passes::EndedPass<'a>>,
    /// How many more commands this thread executes before it looks for a long run of draws again.
    commands_of_short_run: usize,
    /// The command buffers that have been entered, each with the commands that it has left.
    stack: Vec<(&'a Recording, std::slice::Iter<'a, Command<'a>>)>,
    bound: CommandBufferState<'a>,
    dispatches: PendingDispatches<'a>,
    rendering: Option<&'a Rendering>,
    transform_feedback_buffers: TransformFeedbackBuffers,
    /// Whether conditional rendering is active, and its condition false.
    discards: bool,
    queries: Queries<'a>,
    /// The entries of the execution sets that have been used, which `bound` and `dispatches` may refer to.
    execution_sets: Vec<ExecutionSetEntries>,
}

impl<'a> Replay<'a> {
    /// Executes commands until there are no more, or until one must wait for the event that it returns.
    fn advance(&mut self, scope: &Scope<'_>) -> Option<&'a Event> {
        refresh::after_host();
        // SAFETY: no command is under way.
        unsafe { transfer::sparse::reconcile_aliases() };
        while self.runtime.is_running() {
            if self.gather_long_run(false, scope) {
                continue;
            }
            let (recording, commands) = self.stack.last_mut()?;
            let (recording, command) = (*recording, commands.next());
            if !self.dispatches.is_empty() && !command.is_some_and(Command::may_overlap_dispatches) {
                self.run_dispatches();
            }
            match command {
                Some(Command::WaitEvent(event)) if !event.is_set() => return Some(event),
                Some(command) if self.discards && command.is_conditional() => {}
                Some(command) => self.execute(command, recording, scope),
                None => _ = self.stack.pop(),
            }
            if sparse::has_aliased_blocks() && command.is_none_or(Command::may_be_dependency) {
                // SAFETY: while blocks are aliased no pass is deferred, so the commands so far are complete.
                unsafe { transfer::sparse::reconcile_aliases() };
            }
        }
        None
    }

    fn execute(&mut self, command: &'a Command<'a>, recording: &Recording, scope: &Scope<'_>) {
        match command {
            Command::BindPipeline(_)
            | Command::BindShader { .. }
            | Command::SetState(_)
            | Command::BindSet { .. }
            | Command::PushConstants { .. }
            | Command::BindIndexBuffer(..)
            | Command::SetRestartIndex(_)
            | Command::BindVertexBuffer { .. } => _ = self.bound.apply(command),

            Command::BeginRendering(rendering) => self.begin_rendering(rendering),
            Command::Draw(draw) => self.draw(draw, scope),
            Command::DrawIndirect(draws) => self.draw_indirect(draws, scope),
            // SAFETY: the caller of `CommandExecutor::run` keeps the buffer alive.
            Command::DrawByteCount(draw) => self.draw(&AnyDraw::Vertices(unsafe { draw.read() }), scope),
            Command::ClearAttachment(clear) => {
                let (clear, rect) = *clear;
                // Clearing an attachment that the subpass does not use has no effect.
                if self.rendering.is_some_and(|rendering| rendering.attachment(clear.target).is_some()) {
                    self.renderer.clear(clear, rect);
                }
            }
            Command::EndRendering => self.end_rendering(scope),

            Command::BindTransformFeedbackBuffer { binding, buffer } => {
                overwrite(&mut self.transform_feedback_buffers, *binding, &[*buffer])
            }
            Command::BeginTransformFeedback(counters) => self.begin_transform_feedback(counters),
            Command::EndTransformFeedback(counters) => self.end_transform_feedback(counters),

            Command::BeginConditional { predicate, inverted } => {
                // SAFETY: the caller of `CommandExecutor::run` keeps the buffer alive.
                self.discards = (unsafe { predicate.read::<u32>(0) }.unwrap_or(0) == 0) != *inverted;
            }
            Command::EndConditional => self.discards = false,

            Command::Dispatch { base, count } => self.dispatch(*base, *count),
            Command::DispatchIndirect(parameters) => {
                // SAFETY: the caller of `CommandExecutor::run` keeps the buffer alive.
                self.dispatch([0; 3], unsafe { parameters.read(0) }.unwrap_or_default());
            }
            // SAFETY: the caller of `CommandExecutor::run` keeps the memory alive.
            Command::TraceRays(source) => {
                unsafe { source.read() }.iter().for_each(|command| self.trace_rays(command))
            }
            Command::Structures(command) => {
                // SAFETY: the caller of `CommandExecutor::run` keeps the memory alive, and earlier commands are complete.
                self.compiler.tracer.space().inspect(|space| unsafe { command.run(self.runtime, space) });
            }
            Command::ExecuteGenerated(commands) => self.execute_generated(commands, scope),
            Command::Transfer(index) => self.transfer(&recording.transfers()[*index..]),

            Command::Barrier if self.rendering.is_some() => {
                self.renderer.barrier();
                refresh::after_shaders();
            }
            Command::Barrier => {}
            // An event is set only outside a rendering, so the commands that it orders are already complete.
            Command::WaitEvent(_) => refresh::after_host(),
            Command::SetEvent(event, set) => event.set(*set, self.runtime),

            Command::ResetQueries(pool, queries) => pool.reset(queries.clone()),
            Command::BeginQuery { pool, query, stream } => {
                self.queries.begin(pool, self.query_places(*query), *stream);
                self.settle_queries();
            }
            Command::EndQuery(pool, query) => {
                self.queries.end(pool, *query, self.runtime);
                self.settle_queries();
            }
            Command::WriteTimestamp(pool, query) => {
                self.queries.write_timestamp(pool, self.query_places(*query), self.runtime);
                self.settle_queries();
            }
            // Every earlier query of the only queue is published by now, so there is nothing to wait for.
            Command::CopyQueryResults(pool, queries, copy) => {
                // SAFETY: the caller of `CommandExecutor::run` keeps the buffer alive.
                let write = |offset, bytes: &[u8]| unsafe { copy.destination.write(offset, bytes) };
                pool.write_results(queries.clone(), copy.layout, write);
            }

            // What the primary has bound is undefined afterwards, so it need not be put back.
            Command::Execute(secondary) => {
                self.bound.enter_secondary();
                self.commands_of_short_run = 0;
                self.stack.push((secondary, secondary.commands().iter()));
            }
        }
    }

    /// Carries out the first of some transfers, and with it those that follow at once and may run beside it.
    fn transfer(&mut self, transfers: &[Transfer]) {
        let is_transfer = |command: &&Command<'_>| matches!(command, Command::Transfer(_));
        // SAFETY: recording cut each transfer to its resources, which the caller of `CommandExecutor::run` keeps alive.
        unsafe {
            let grouped =
                match self.runtime.settings.disabled.overlap || !transfer::may_be_grouped(&transfers[0]) {
                    true => 0,
                    false => {
                        let following =
                            self.upcoming().iter().take(MAX_GROUP_LENGTH).take_while(is_transfer).count();
                        transfer::run_group(&transfers[..=following])
                    }
                };
            match grouped {
                0 => transfer::run(self.compiler, &transfers[0]),
                _ => self.skip(grouped - 1),
            }
        }
    }

    fn execute_generated(&mut self, commands: &GeneratedCommands, scope: &Scope<'_>) {
        let (runtime, bind_points) = (self.runtime, commands.layout.bind_points);
        let entries = commands.execution_set.as_ref().map_or(&[][..], |set| self.keep(set.entries()));
        let take = |step: GeneratedStep<'a, '_>| match step {
            GeneratedStep::Bind(ExecutionSetEntry::Pipeline(pipeline)) => self.bound.bind_pipeline(pipeline),
            GeneratedStep::Bind(ExecutionSetEntry::Shader(stage, shader)) => {
                for bind_point in BindPoints::of_stages(*stage).iter() {
                    self.bound.bind_shader(bind_point, *stage, Some(shader));
                }
            }
            GeneratedStep::PushConstants { offset, bytes } => {
                self.bound.push_constants(bind_points, offset, bytes)
            }
            GeneratedStep::IndexBuffer(buffer, index_type) => {
                self.bound.bind_index_buffer(buffer, index_type)
            }
            GeneratedStep::VertexBuffer { binding, buffer, stride } => {
                self.bound.bind_vertex_buffer(binding, buffer);
                self.bound.set_stride(binding, stride);
            }
            GeneratedStep::Draw(draw) => self.draw(&draw, scope),
            GeneratedStep::Dispatch(count) => self.dispatch([0; 3], count),
            GeneratedStep::TraceRays(command) => self.trace_rays(command),
        };
        // SAFETY: the caller of `CommandExecutor::run` keeps the memory alive.
        unsafe { commands.for_each_step(entries, || runtime.is_running(), take) };
    }

    /// Keeps the entries of an execution set for the rest of the replay, whatever the application writes to the set.
    fn keep(&mut self, entries: ExecutionSetEntries) -> &'a [Option<ExecutionSetEntry>] {
        let kept = Arc::as_ptr(&entries);
        if !self.execution_sets.iter().rev().take(8).any(|earlier| Arc::ptr_eq(earlier, &entries)) {
            self.execution_sets.push(entries);
        }
        // SAFETY: the replay holds the entries until it ends, shared entries never change, and only its own fields get the
        // reference.
        unsafe { &*kept }
    }

    fn begin_rendering(&mut self, rendering: &'a Rendering) {
        if let Some(unended) = self.rendering.replace(rendering) {
            passes::finish_pass(&mut self.renderer, unended);
            self.queries.publish(self.runtime);
        }
        self.commands_of_short_run = 0;
        // SAFETY: the caller of `CommandExecutor::run` keeps what the command names alive.
        unsafe { self.renderer.begin(rendering) };
        self.queries.send(&mut self.renderer);
        self.bound.begin_rendering();
    }

    fn draw(&mut self, draw: &AnyDraw, scope: &Scope<'_>) {
        // Indirect counts come from memory, where anything may stand.
        let is_possible = |groups: &GroupDraw| {
            let total = groups.count.into_iter().fold(1, u32::saturating_mul);
            (1..=MAX_MESH_WORKGROUPS).contains(&(total - groups.first))
        };
        let has_work = match draw {
            AnyDraw::Vertices(draw) => draw.count > 0 && draw.instance_count > 0,
            AnyDraw::Mesh(groups) | AnyDraw::Clusters(groups) => is_possible(groups),
        };
        // SAFETY: the caller of `CommandExecutor::run` keeps what is bound alive.
        if has_work && self.rendering.is_some() && unsafe { self.bound.send(self.renderer.tracker()) } {
            match draw {
                AnyDraw::Vertices(draw) => self.renderer.draw(draw),
                AnyDraw::Mesh(groups) => self.renderer.draw_mesh(groups),
                AnyDraw::Clusters(groups) => self.renderer.draw_clusters(groups),
            }
            self.renderer.share(scope);
        }
    }

    /// Begins transform feedback. A counter is the byte offset in its binding's range at which capture goes on.
    fn begin_transform_feedback(&mut self, counters: &TransformFeedbackBuffers) {
        if self.rendering.is_some() {
            // SAFETY: the caller of `CommandExecutor::run` keeps the buffer alive.
            let offsets = counters.map(|counter| unsafe { counter.read::<u32>(0) }.unwrap_or(0).into());
            // SAFETY: the caller of `CommandExecutor::run` keeps what the command names alive.
            unsafe { self.renderer.begin_transform_feedback(self.transform_feedback_buffers, offsets) };
        }
    }

    fn end_transform_feedback(&mut self, counters: &TransformFeedbackBuffers) {
        if self.rendering.is_some() {
            for (counter, offset) in counters.iter().zip(self.renderer.end_transform_feedback()) {
                // SAFETY: the caller of `CommandExecutor::run` keeps the buffer alive.
                unsafe { counter.write(0, &(offset as u32).to_ne_bytes()) };
            }
        }
    }

    fn dispatch(&mut self, base: [u32; 3], count: [u32; 3]) {
        if let Some((shader, bindings)) = self.bound.compute()
            && !count.contains(&0)
        {
            // Indirect counts come from memory, where anything may stand.
            let count = count.map(|groups| groups.min(MAX_WORKGROUP_COUNT));
            if self
                .dispatches
                .add(PendingDispatch { shader, bindings: *bindings, base, count }, self.compiler)
            {
                self.run_dispatches();
            }
            let invocations = count.into_iter().chain(shader.usage().local_size).map(u64::from).product();
            self.queries.add(Counter::ComputeShaderInvocations, invocations);
        }
    }

    fn trace_rays(&self, command: &TraceRays) {
        if let Some((pipeline, bindings)) = self.bound.ray_tracing() {
            // SAFETY: the caller of `CommandExecutor::run` keeps what the commands name alive.
            unsafe { rays::trace(self.compiler, pipeline, bindings, command) };
            refresh::after_shaders();
        }
    }

    fn run_dispatches(&mut self) {
        // SAFETY: the caller of `CommandExecutor::run` keeps what the commands name alive.
        unsafe { self.dispatches.run(self.compiler) };
    }

    /// Gives the places in its pool that a query takes, which are one for each view.
    fn query_places(&self, first: u32) -> Range<u32> {
        let views = self.rendering.map_or(0, |rendering| rendering.view_mask.count_ones());
        first..first.saturating_add(views.max(1))
    }

    /// Passes a change of the queries on to the renderer, or outside a rendering publishes those that have ended.
    fn settle_queries(&mut self) {
        match self.rendering {
            Some(_) => self.queries.send(&mut self.renderer),
            None => self.queries.publish(self.runtime),
        }
    }
}
