//! Recording and submitting command buffers.

use std::ops::Range;
use std::time::Duration;

use ash::vk;
use bytemuck::Pod;

use crate::{Buffer, Gpu, Pipeline, Target, vulkan};

/// A wait that lasts this long is taken for a hang.
const PATIENCE: Duration = Duration::from_secs(120);

/// A command buffer that is being recorded.
pub struct Commands<'a> {
    pub handle: vk::CommandBuffer,
    pub gpu: &'a Gpu,
}

impl Gpu {
    /// Records, submits and waits. Later commands and the host see all that the commands wrote.
    pub fn run(&self, record: impl FnOnce(&Commands)) {
        let commands = [self.record(|commands| {
            record(commands);
            commands.barrier();
        })];
        let fence = self.fence();
        self.submit(&commands, fence);
        self.wait(fence);
        vulkan!(self.free_command_buffers(self.command_pool, &commands));
    }

    /// A primary command buffer, which may be submitted many times.
    pub fn record(&self, record: impl FnOnce(&Commands)) -> vk::CommandBuffer {
        self.record_at(vk::CommandBufferLevel::PRIMARY, &Default::default(), record)
    }

    /// A secondary command buffer, for use inside the first subpass of `target` or else outside any pass.
    pub fn record_secondary(
        &self,
        target: Option<&Target>,
        record: impl FnOnce(&Commands),
    ) -> vk::CommandBuffer {
        let mut inheritance = vk::CommandBufferInheritanceInfo::default();
        let mut flags = vk::CommandBufferUsageFlags::SIMULTANEOUS_USE;
        if let Some(target) = target {
            inheritance.render_pass = target.pass;
            flags |= vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE;
        }
        let begin = vk::CommandBufferBeginInfo::default().flags(flags).inheritance_info(&inheritance);
        self.record_at(vk::CommandBufferLevel::SECONDARY, &begin, record)
    }

    /// A command buffer of any kind.
    pub fn record_at(
        &self,
        level: vk::CommandBufferLevel,
        begin: &vk::CommandBufferBeginInfo,
        record: impl FnOnce(&Commands),
    ) -> vk::CommandBuffer {
        let info = vk::CommandBufferAllocateInfo::default().command_pool(self.command_pool);
        let handle =
            vulkan!(self.allocate_command_buffers(&info.level(level).command_buffer_count(1))).unwrap()[0];
        vulkan!(self.begin_command_buffer(handle, begin)).unwrap();
        record(&Commands { handle, gpu: self });
        vulkan!(self.end_command_buffer(handle)).unwrap();
        handle
    }

    pub fn fence(&self) -> vk::Fence {
        self.own(vulkan!(self.create_fence(&Default::default(), None)))
    }

    pub fn submit(&self, commands: &[vk::CommandBuffer], fence: vk::Fence) {
        let submit = vk::SubmitInfo::default().command_buffers(commands);
        let _turn = self.queue_lock.lock();
        vulkan!(self.queue_submit(self.queue, &[submit], fence)).unwrap();
    }

    pub fn wait(&self, fence: vk::Fence) {
        vulkan!(self.wait_for_fences(&[fence], true, PATIENCE.as_nanos() as u64))
            .expect("waiting for a fence");
    }
}

impl Commands<'_> {
    /// A render pass over `target`, whose commands `record` records.
    pub fn pass(&self, target: &Target, record: impl FnOnce()) {
        self.pass_with(vk::SubpassContents::INLINE, target, record);
    }

    pub fn pass_with(&self, contents: vk::SubpassContents, target: &Target, record: impl FnOnce()) {
        let info = vk::RenderPassBeginInfo::default()
            .render_pass(target.pass)
            .framebuffer(target.framebuffer)
            .render_area(target.area)
            .clear_values(&target.clear_values);
        vulkan!(self.gpu.cmd_begin_render_pass(self.handle, &info, contents));
        record();
        vulkan!(self.gpu.cmd_end_render_pass(self.handle));
    }

    /// Binds a pipeline and its sets.
    pub fn bind(&self, pipeline: &Pipeline) {
        self.bind_with_offsets(pipeline, &[]);
    }

    pub fn bind_with_offsets(&self, pipeline: &Pipeline, dynamic_offsets: &[u32]) {
        let &Pipeline { handle, layout, bind_point, ref sets, .. } = pipeline;
        vulkan!(self.gpu.cmd_bind_pipeline(self.handle, bind_point, handle));
        if !sets.is_empty() {
            vulkan!(self.gpu.cmd_bind_descriptor_sets(
                self.handle,
                bind_point,
                layout,
                0,
                sets,
                dynamic_offsets
            ));
        }
    }

    pub fn push<T: Pod>(&self, pipeline: &Pipeline, constants: &T) {
        let bytes = bytemuck::bytes_of(constants);
        vulkan!(self.gpu.cmd_push_constants(self.handle, pipeline.layout, pipeline.stages, 0, bytes));
    }

    pub fn bind_vertices(&self, binding: u32, buffer: Buffer) {
        vulkan!(self.gpu.cmd_bind_vertex_buffers(self.handle, binding, &[buffer.handle], &[0]));
    }

    pub fn bind_indices(&self, buffer: Buffer, index_type: vk::IndexType) {
        vulkan!(self.gpu.cmd_bind_index_buffer(self.handle, buffer.handle, 0, index_type));
    }

    pub fn draw(&self, vertices: Range<u32>, instances: Range<u32>) {
        let (vertex_count, instance_count) = (vertices.len() as u32, instances.len() as u32);
        vulkan!(self.gpu.cmd_draw(
            self.handle,
            vertex_count,
            instance_count,
            vertices.start,
            instances.start
        ));
    }

    pub fn draw_indexed(&self, indices: Range<u32>, vertex_offset: i32, instances: Range<u32>) {
        vulkan!(self.gpu.cmd_draw_indexed(
            self.handle,
            indices.len() as u32,
            instances.len() as u32,
            indices.start,
            vertex_offset,
            instances.start
        ));
    }

    pub fn dispatch(&self, [x, y, z]: [u32; 3]) {
        vulkan!(self.gpu.cmd_dispatch(self.handle, x, y, z));
    }

    /// Orders all that came before ahead of all that follows, the host included. Not for use in a pass.
    pub fn barrier(&self) {
        use vk::{AccessFlags as Access, PipelineStageFlags as Stage};
        let barrier = vk::MemoryBarrier::default()
            .src_access_mask(Access::MEMORY_WRITE)
            .dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE | Access::HOST_READ);
        let (before, after) = (Stage::ALL_COMMANDS, Stage::ALL_COMMANDS | Stage::HOST);
        vulkan!(self.gpu.cmd_pipeline_barrier(
            self.handle,
            before,
            after,
            Default::default(),
            &[barrier],
            &[],
            &[]
        ));
    }

    /// Changes an image's layout, after all that came before and ahead of all that follows.
    pub fn transition(
        &self,
        image: vk::Image,
        range: vk::ImageSubresourceRange,
        old: vk::ImageLayout,
        new: vk::ImageLayout,
    ) {
        let barrier = vk::ImageMemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
            .dst_access_mask(vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE)
            .old_layout(old)
            .new_layout(new)
            .image(image)
            .subresource_range(range);
        let all = vk::PipelineStageFlags::ALL_COMMANDS;
        vulkan!(self.gpu.cmd_pipeline_barrier(
            self.handle,
            all,
            all,
            Default::default(),
            &[],
            &[],
            &[barrier]
        ));
    }
}
