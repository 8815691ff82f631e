//! Gathering the draws of a pass.
//!
//! This is the one part of a pass that runs on one thread, so a draw costs only what has changed since the last.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use ash::vk;
use bumpalo::Bump;

use super::assembly::Cursor;
use super::batch::{self, BATCH_PRIMITIVES, Piece};
use super::indices::Indices;
use super::segment::{Gathered, Workers};
use super::state::{DrawRecord, DrawState, Record};
use crate::command::{ClearAttachment, ClearTarget, Draw, Inputs, Rendering};
use crate::device::limits::MAX_PUSH_CONSTANT_BYTES;
use crate::kernel::ImageKeys;
use crate::kernel::abi::{DrawData, VertexBuffer};
use crate::kernel::tile::{DEPTH, STENCIL};
use crate::kernel::vertex::VertexKey;
use crate::pipeline::state::GraphicsState;
use crate::pipeline::{Compiler, Key, Linked, Shader, Shaders, Variant, address};
use crate::raster::{Framebuffer, Job, Shading, bounds_of, intersect, is_empty};
use crate::resource::{Bindings, MAX_RANGE};

/// Gathering more than this much ends a segment, which bounds the memory of a pass.
const MOST_DRAWS: usize = 1 << 15;
const MOST_BATCHES: usize = 1 << 14;
/// Instances of at most this many vertices share vectors.
const SMALL_INSTANCE: u32 = 48;

/// Renders the passes of one queue, on the pool that it is called from.
pub struct Renderer {
    compiler: Arc<Compiler>,
    framebuffer: Framebuffer,
    workers: Workers,
    gathered: Gathered,
    /// Copies of push constants, sets and vertex buffers, which the gathered draws point to.
    snapshots: Bump,

    state: GraphicsState,
    shaders: Shaders,
    bindings: Bindings,
    inputs: Inputs,
    counter: Option<Arc<AtomicU64>>,

    /// Derived from the above. An address of zero means that the snapshot is out of date.
    data: DrawData,
    prepared: Option<Prepared>,
    sets_changed: bool,
}

/// What follows from the state, the shaders and the images that they reach.
struct Prepared {
    linked: Linked,
    state: Arc<DrawState>,
    /// Of the vertex and the fragment shader.
    images: [ImageKeys; 2],
    /// For single instances and for mixed ones, each once a draw has needed it.
    vertex_kernels: [Option<Arc<Variant>>; 2],
    shading: Arc<Shading>,
}

impl Renderer {
    pub fn new(compiler: &Arc<Compiler>) -> Self {
        Renderer {
            compiler: compiler.clone(),
            framebuffer: Framebuffer::default(),
            workers: Workers::default(),
            gathered: Gathered::default(),
            snapshots: Bump::new(),
            state: GraphicsState::default(),
            shaders: Shaders::default(),
            bindings: Bindings::default(),
            inputs: Inputs::default(),
            counter: None,
            data: DrawData::default(),
            prepared: None,
            sets_changed: false,
        }
    }

    pub fn begin(&mut self, rendering: &Rendering) {
        self.framebuffer = Framebuffer::new(rendering, &self.compiler);
        self.prepared = None;
    }

    pub fn set_state(&mut self, state: &GraphicsState, shaders: &Shaders) {
        self.state.clone_from(state);
        self.shaders.clone_from(shaders);
        self.prepared = None;
    }

    pub fn set_bindings(&mut self, bindings: &Bindings) {
        self.bindings = *bindings;
        self.data.bound = Default::default();
        self.sets_changed = true;
    }

    pub fn set_push_constants(&mut self, words: &[u32; MAX_PUSH_CONSTANT_BYTES / 4]) {
        self.bindings.push_constants = *words;
        self.data.bound.push_constants = 0;
    }

    pub fn set_inputs(&mut self, inputs: &Inputs) {
        self.inputs = *inputs;
        self.data.vertex_buffers = 0;
    }

    /// The samples that pass are added to it, at the latest by the next [`Renderer::barrier`] or [`Renderer::end`].
    pub fn set_occlusion_counter(&mut self, counter: Option<Arc<AtomicU64>>) {
        self.counter = counter;
        self.prepared = None;
    }

    pub fn draw(&mut self, draw: &Draw) {
        if draw.count == 0 || draw.instance_count == 0 {
            return;
        }
        // Only a pass with no attachments takes its sample count from the draws.
        let samples = if self.state.multisample.samples > 1 { 4 } else { 1 };
        let resampled = !self.framebuffer.has_attachments() && self.framebuffer.layout.samples != samples;
        if resampled || self.gathered.records.len() >= MOST_DRAWS {
            self.barrier();
        }
        if resampled {
            self.framebuffer.layout.samples = samples;
            self.prepared = None;
        }
        let Some(record) = self.record(draw) else { return };
        let (index, indices, topology) =
            (self.gathered.records.len() as u32, record.indices, record.state.topology);
        self.gathered.records.push(Record::Draw(record));
        let advance = |cursor: &mut Cursor| {
            cursor.advance(
                topology,
                draw.count,
                BATCH_PRIMITIVES,
                |positions| indices.find_restart(positions),
                |_, _| {},
            )
        };
        batch::cut(index, draw.instance_count, advance, |piece| self.push(piece));
    }

    pub fn clear(&mut self, clear: &ClearAttachment, rectangle: &vk::ClearRect) {
        let attachment = match clear.target {
            ClearTarget::Color(index) => Some(index as usize).filter(|&index| index < DEPTH),
            ClearTarget::Depth => Some(DEPTH),
            ClearTarget::Stencil => Some(STENCIL),
        };
        let Some((attachment, format)) =
            attachment.and_then(|index| Some((index, self.framebuffer.layout.format(index)?)))
        else {
            return;
        };
        // SAFETY: both members are plain numbers, and the target says which one was written.
        let texel = unsafe {
            if attachment < DEPTH {
                format.encode(&clear.value.color)
            } else {
                format.encode_depth_stencil(clear.value.depth_stencil)
            }
        };
        let bounds = intersect(bounds_of(rectangle.rect), self.framebuffer.area);
        let instances = rectangle.base_array_layer
            ..rectangle.base_array_layer.saturating_add(rectangle.layer_count).min(self.framebuffer.layers);
        if !is_empty(bounds) {
            let draw = self.gathered.records.len() as u32;
            self.gathered.records.push(Record::Clear(bounds));
            self.gathered.jobs.push(Job::Clear { attachment, texel });
            self.push(Piece { draw, cursor: Cursor::default(), primitives: 0..1, instances });
        }
    }

    /// Finishes all that was drawn so far, and puts it in memory.
    pub fn barrier(&mut self) {
        self.finish(false);
    }

    pub fn end(&mut self) {
        self.finish(true);
        // The application may now destroy its pipelines, and their memory should go with them.
        (self.shaders, self.prepared, self.counter) = (Shaders::default(), None, None);
    }

    fn finish(&mut self, ends_pass: bool) {
        self.workers.run(&self.compiler, &mut self.gathered, &mut self.framebuffer, ends_pass);
        self.gathered.records.clear();
        self.gathered.jobs.clear();
        self.snapshots.reset();
        self.data = DrawData::default();
    }

    /// Says whether there is any use in more.
    fn push(&mut self, piece: Piece) -> bool {
        self.gathered.batches.push(piece);
        if self.gathered.batches.len() >= MOST_BATCHES {
            self.workers.run(&self.compiler, &mut self.gathered, &mut self.framebuffer, false);
        }
        !self.compiler.runtime.is_lost()
    }

    /// Gathers the back end's part of a draw, and gives the front end's. `None` if the state cannot draw anything.
    fn record(&mut self, draw: &Draw) -> Option<DrawRecord> {
        if std::mem::take(&mut self.sets_changed)
            && self.prepared.as_ref().is_some_and(|prepared| prepared.images != self.image_keys())
        {
            self.prepared = None;
        }
        if self.prepared.is_none() {
            self.prepared = self.prepare();
        }
        self.take_snapshots();
        let prepared = self.prepared.as_mut()?;

        let mixes_instances = draw.instance_count > 1 && draw.count <= SMALL_INSTANCE;
        let shader = self.shaders.vertex.as_ref()?;
        let vertex_kernel = prepared.vertex_kernels[usize::from(mixes_instances)].get_or_insert_with(|| {
            let key = Key::Vertex(VertexKey { mixes_instances, ..prepared.linked.vertex.clone() });
            self.gathered.note(shader.variant(key, prepared.images[0].clone()))
        });
        let data = DrawData {
            state: address(&prepared.state.data),
            base_vertex: if draw.indexed { draw.vertex_offset as u32 } else { draw.first },
            base_instance: draw.first_instance,
            draw_index: draw.draw_index,
            ..self.data
        };
        self.gathered.jobs.push(Job::Shade { data, shading: prepared.shading.clone() });
        // SAFETY: the application keeps the buffer as it is until its commands have run, which is after `end`.
        let indices = unsafe { Indices::new(draw, &self.inputs, prepared.state.primitive_restart) };
        Some(DrawRecord {
            draw: *draw,
            data,
            indices,
            state: prepared.state.clone(),
            vertex_kernel: vertex_kernel.clone(),
            mixes_instances,
        })
    }

    fn image_keys(&self) -> [ImageKeys; 2] {
        // SAFETY: the application keeps bound sets alive while its commands run.
        let keys = |shader: &Arc<Shader>| unsafe { shader.image_keys(&self.bindings.sets) };
        [&self.shaders.vertex, &self.shaders.fragment]
            .map(|shader| shader.as_ref().map(keys).unwrap_or_default())
    }

    fn prepare(&mut self) -> Option<Prepared> {
        let linked =
            Linked::new(&self.state, &self.shaders, &self.framebuffer.layout, self.counter.is_some())?;
        let state = Arc::new(DrawState::new(&self.state, &linked, &self.framebuffer)?);
        let images = self.image_keys();
        let kernel = linked.fragment.clone().map(Key::Fragment).map(|key| match &self.shaders.fragment {
            Some(shader) => shader.variant(key, images[1].clone()),
            None => self.compiler.fixed(key),
        });
        let shading = Arc::new(Shading {
            plan: linked.plan,
            kernel: kernel.map(|kernel| self.gathered.note(kernel)),
            sample_mask: self.state.multisample.sample_mask,
            depth_range: state.data.depth_range,
            counter: self.counter.clone(),
        });
        Some(Prepared { linked, state, images, vertex_kernels: [None, None], shading })
    }

    fn take_snapshots(&mut self) {
        let (data, snapshots) = (&mut self.data, &self.snapshots);
        if data.bound.push_constants == 0 {
            data.bound.push_constants = address(snapshots.alloc(self.bindings.push_constants));
        }
        if data.bound.sets == 0 {
            data.bound.sets = address(snapshots.alloc(self.bindings.sets));
        }
        if data.vertex_buffers == 0 {
            let buffers = self
                .inputs
                .vertex_buffers
                .map(|range| VertexBuffer { address: range.address, size: range.size.min(MAX_RANGE) as u32 });
            data.vertex_buffers = address(snapshots.alloc(buffers));
        }
    }
}
