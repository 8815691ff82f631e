//! Replays a command buffer.
//!
//! The replay runs on a worker, so that the parallel work of each command starts without a change of
//! thread. It goes back to the queue's thread only to wait for an event. Outside a rendering each command
//! is complete before the next begins, so a barrier there has nothing to do.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ash::vk;

use crate::command::{Command, Draw, Recording, Rendering};
use crate::device::Runtime;
use crate::device::limits::MAX_WORKGROUP_COUNT;
use crate::draw::Renderer;
use crate::pipeline::Compiler;
use crate::queue::bound::Bound;
use crate::resource::query::{self, QueryPool};
use crate::resource::sync::Event;
use crate::{compute, transfer};

/// What a queue keeps from one command buffer to the next.
pub struct Executor {
    runtime: Arc<Runtime>,
    compiler: Arc<Compiler>,
    renderer: Renderer,
}

impl Executor {
    pub fn new(runtime: &Arc<Runtime>, compiler: &Arc<Compiler>) -> Self {
        Self { runtime: runtime.clone(), compiler: compiler.clone(), renderer: Renderer::new(compiler) }
    }

    pub fn run(&mut self, recording: &Recording) -> Result<(), vk::Result> {
        let Self { runtime, compiler, renderer } = self;
        let mut replay = Replay {
            runtime,
            compiler,
            renderer,
            stack: vec![(recording, recording.commands().iter())],
            bound: Bound::default(),
            rendering: None,
            occlusion_counter: None,
            unpublished: Vec::new(),
        };
        while let Some(event) = runtime.execute(|| replay.advance())? {
            runtime.wait(Duration::MAX, || event.is_set())?;
        }
        Ok(())
    }
}

/// One execution of a primary command buffer.
struct Replay<'a> {
    runtime: &'a Runtime,
    compiler: &'a Compiler,
    renderer: &'a mut Renderer,
    /// The command buffers that have been entered, each with the commands that it has left.
    stack: Vec<(&'a Recording, std::slice::Iter<'a, Command>)>,
    bound: Bound<'a>,
    rendering: Option<&'a Rendering>,
    /// The count of the active occlusion query.
    occlusion_counter: Option<Arc<AtomicU64>>,
    /// The queries whose results are final only when the rendering ends.
    unpublished: Vec<(&'a QueryPool, u32, QueryValue)>,
}

enum QueryValue {
    Count(Arc<AtomicU64>),
    Timestamp,
}

impl<'a> Replay<'a> {
    /// Executes commands until there are no more, or until one must wait for the event that it returns.
    fn advance(&mut self) -> Option<&'a Event> {
        while let Some((recording, commands)) = self.stack.last_mut()
            && !self.runtime.is_lost()
        {
            let recording = *recording;
            match commands.next() {
                Some(Command::WaitEvent(event)) if !event.is_set() => return Some(event),
                Some(command) => self.execute(command, recording),
                None => _ = self.stack.pop(),
            }
        }
        None
    }

    fn execute(&mut self, command: &'a Command, recording: &Recording) {
        match command {
            Command::BindPipeline(pipeline) => self.bound.bind_pipeline(pipeline),
            Command::BindShader(stage, shader) => self.bound.bind_shader(*stage, shader.as_ref()),
            Command::SetState(change) => self.bound.set_state(&**change),
            Command::BindSet { bind_point, index, set } => self.bound.bind_set(*bind_point, *index, *set),
            Command::PushConstants { stages, offset, bytes } => {
                self.bound.push_constants(*stages, *offset, bytes)
            }
            Command::BindIndexBuffer(buffer, index_type) => {
                self.bound.bind_index_buffer(*buffer, *index_type)
            }
            Command::BindVertexBuffer { binding, buffer } => self.bound.bind_vertex_buffer(*binding, *buffer),

            Command::BeginRendering(rendering) => self.begin_rendering(rendering),
            Command::Draw(draw) => self.draw(draw),
            Command::DrawIndirect(draws) => {
                // SAFETY: the command buffer is executing.
                unsafe { draws.read() }.for_each(|draw| self.draw(&draw));
            }
            Command::ClearAttachment(clear) => {
                let (clear, rect) = &**clear;
                // Clearing an attachment that the subpass does not use has no effect.
                if self.rendering.is_some_and(|rendering| rendering.attachment(clear.target).is_some()) {
                    self.renderer.clear(clear, rect);
                }
            }
            Command::EndRendering => self.end_rendering(),

            Command::Dispatch { base, count } => self.dispatch(*base, *count),
            Command::DispatchIndirect(parameters) => {
                // SAFETY: the command buffer is executing.
                self.dispatch([0; 3], unsafe { parameters.read(0) }.unwrap_or_default());
            }
            Command::Transfer(index) => transfer::run(self.compiler, &recording.transfers()[*index]),

            Command::Barrier if self.rendering.is_some() => self.renderer.barrier(),
            // An event is set only outside a rendering, so what it orders is already complete.
            Command::Barrier | Command::WaitEvent(_) => {}
            Command::SetEvent(event, set) => event.set(*set, self.runtime),

            Command::ResetQueries(pool, queries) => pool.reset(queries.clone()),
            Command::BeginOcclusionQuery => _ = self.replace_occlusion_counter(Some(Arc::default())),
            Command::EndOcclusionQuery(pool, query) => {
                let counter = self.replace_occlusion_counter(None).unwrap_or_default();
                self.end_query(pool, *query, QueryValue::Count(counter));
            }
            Command::WriteTimestamp(pool, query) => self.end_query(pool, *query, QueryValue::Timestamp),
            // Every earlier query of the only queue is published by now, so there is nothing to wait for.
            Command::CopyQueryResults(pool, queries, copy) => {
                // SAFETY: the command buffer is executing.
                let write = |offset, bytes: &[u8]| unsafe { copy.destination.write(offset, bytes) };
                pool.write_results(queries.clone(), copy.layout, write);
            }

            // What the primary has bound is undefined afterwards, so it need not be put back.
            Command::Execute(secondary) => {
                self.bound = Bound::default();
                self.stack.push((secondary, secondary.commands().iter()));
            }
        }
    }

    fn begin_rendering(&mut self, rendering: &'a Rendering) {
        self.end_rendering();
        self.rendering = Some(rendering);
        self.renderer.begin(rendering);
        self.renderer.set_occlusion_counter(self.occlusion_counter.clone());
        self.bound.resend_all();
    }

    fn end_rendering(&mut self) {
        if self.rendering.take().is_some() {
            self.renderer.end();
            self.publish_queries();
        }
    }

    fn draw(&mut self, draw: &Draw) {
        let is_empty = draw.count == 0 || draw.instance_count == 0;
        if !is_empty && self.rendering.is_some() && self.bound.send(self.renderer) {
            self.renderer.draw(draw);
        }
    }

    fn dispatch(&mut self, base: [u32; 3], count: [u32; 3]) {
        if let Some((shader, bindings)) = self.bound.compute()
            && !count.contains(&0)
        {
            // Indirect counts come from memory, where anything may stand.
            let count = count.map(|groups| groups.min(MAX_WORKGROUP_COUNT));
            compute::dispatch(self.compiler, shader, bindings, base, count);
        }
    }

    fn replace_occlusion_counter(&mut self, counter: Option<Arc<AtomicU64>>) -> Option<Arc<AtomicU64>> {
        if self.rendering.is_some() {
            self.renderer.set_occlusion_counter(counter.clone());
        }
        std::mem::replace(&mut self.occlusion_counter, counter)
    }

    fn end_query(&mut self, pool: &'a QueryPool, query: u32, value: QueryValue) {
        self.unpublished.push((pool, query, value));
        if self.rendering.is_none() {
            self.publish_queries();
        }
    }

    fn publish_queries(&mut self) {
        if self.unpublished.is_empty() {
            return;
        }
        for (pool, query, value) in self.unpublished.drain(..) {
            match value {
                QueryValue::Count(counter) => pool.publish(query, counter.load(Ordering::Acquire)),
                QueryValue::Timestamp => pool.publish(query, query::timestamp()),
            }
        }
        self.runtime.notify();
    }
}
