//! What the workers of one launch share: its shader binding tables, and the kernels that their records lead to.

use once_cell::sync::OnceCell;

use crate::command::{BufferRange, TableRegion, TraceRays};
use crate::device::limits::GROUP_HANDLE_BYTES;
use crate::host_memory::{self, OutOfMemory};
use crate::kernel::abi::ray::request;
use crate::kernel::abi::{BoundResources, DrawData, RawPtr};
use crate::kernel::ray_tracing::RayKey;
use crate::pipeline::{Compiler, KernelFor, RayPipeline};
use crate::ray::query::{LaneColumn, hit};
use crate::resource::{Bindings, MAX_RANGE};
use crate::spirv::Model;

/// A shader binding table. As on a GPU, its size does not bound it: it reaches as far as the device's memory does.
#[derive(Clone, Copy, Default)]
struct ShaderTable {
    range: BufferRange,
    stride: u64,
}

/// One launch of a ray tracing pipeline.
pub struct RayLaunch<'a> {
    pub compiler: &'a Compiler,
    pub pipeline: &'a RayPipeline,
    bindings: &'a Bindings,
    pub data: DrawData,
    pub size: [u32; 3],
    /// The tables of ray generation, miss, callable and hit records.
    tables: [ShaderTable; 4],
    /// The kernel of each shader of the pipeline, once a ray has reached it.
    kernels: Vec<OnceCell<KernelFor<RayKey>>>,
}

impl<'a> RayLaunch<'a> {
    /// # Safety
    /// The bound sets, the shader binding tables and all that the shaders reach stay alive while the launch does.
    pub unsafe fn new(
        compiler: &'a Compiler,
        pipeline: &'a RayPipeline,
        bindings: &'a Bindings,
        command: &TraceRays,
    ) -> Result<Self, OutOfMemory> {
        let table = |TableRegion { address, stride, .. }| {
            let range = compiler.tracer.space().map(|space| BufferRange::at(space, address, MAX_RANGE));
            ShaderTable { range: range.unwrap_or_default(), stride }
        };
        let generation = TableRegion { address: command.generation[0], ..TableRegion::default() };
        let bound = BoundResources {
            push_constants: RawPtr::to_slice(&bindings.push_constants),
            sets: RawPtr::to_slice(&bindings.sets),
        };
        Ok(Self {
            compiler,
            pipeline,
            bindings,
            data: DrawData { bound, ..DrawData::default() },
            size: command.size,
            tables: [generation, command.miss, command.callable, command.hit].map(table),
            kernels: host_memory::try_collect(pipeline.shaders().iter().map(|_| OnceCell::new()))?,
        })
    }

    #[inline]
    fn table_of(&self, model: Model) -> &ShaderTable {
        match model {
            Model::RayGeneration => &self.tables[0],
            Model::Miss => &self.tables[1],
            Model::Callable => &self.tables[2],
            _ => &self.tables[3],
        }
    }

    /// The table that the records of a shader lie in.
    pub fn table(&self, shader: u32) -> BufferRange {
        self.table_of(self.pipeline.shaders()[shader as usize].model()).range
    }

    /// Finds the shader of a stage in a record, and the offset of that record's data. A record outside the device's memory has
    /// no shader.
    #[inline]
    pub fn find(&self, model: Model, index: u32) -> Option<(u32, u32)> {
        let table = self.table_of(model);
        let offset = table.stride.checked_mul(index.into())?;
        // SAFETY: the maker of the launch keeps the table alive.
        let handle = unsafe { table.range.read(offset) }?;
        Some((self.pipeline.shader(handle, model)?, offset as u32 + GROUP_HANDLE_BYTES))
    }

    /// Does the same for the hit whose rows in a request start at `first`.
    #[inline]
    pub fn find_for_hit(&self, model: Model, ray: LaneColumn, first: u32) -> Option<(u32, u32)> {
        let of_geometry = ray.get(first + hit::GEOMETRY).saturating_mul(ray.get(request::RECORD_STRIDE));
        self.find(
            model,
            of_geometry.saturating_add(ray.get(first + hit::RECORD_OFFSET) + ray.get(request::RECORD_OFFSET)),
        )
    }

    pub fn kernel(&self, shader: u32) -> &KernelFor<RayKey> {
        self.kernels[shader as usize].get_or_init(|| {
            let shader = &self.pipeline.shaders()[shader as usize];
            // SAFETY: the maker of the launch keeps the sets alive.
            shader.kernel(self.pipeline.key(), unsafe { shader.image_keys(&self.bindings.sets) })
        })
    }
}
