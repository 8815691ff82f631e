//! Transform feedback as a way to see exactly which vertices a draw gives, and in which order.

use std::ptr;

use ash::vk;
use harness::{Buffer, Commands, Gpu, Graphics, Shader, command};

use super::canvas::Canvas;

/// What a feedback buffer holds where nothing was written.
pub const UNTOUCHED: u32 = 0xdead_beef;

/// Declares `record`, the output that [`Canvas::capture`] returns.
pub const RECORD: &str = "layout(location = 1, xfb_buffer = 0, xfb_offset = 0) out uvec4 record;";

/// Hands each vertex's index to the next stage.
pub fn index_shader() -> Shader {
    Shader::vertex("layout(location = 0) out uint index; void main() { index = gl_VertexIndex; }")
}

/// A pipeline that ends before rasterization.
pub fn unrasterized(topology: vk::PrimitiveTopology, shaders: impl Into<Vec<Shader>>) -> Graphics<'static> {
    let graphics = Graphics::new(shaders);
    Graphics { topology, rasterization: graphics.rasterization.rasterizer_discard_enable(true), ..graphics }
}

/// Points whose `record` is made of these `components`, which may use `declarations` and the draw parameters.
pub fn recording(declarations: &str, components: &str) -> Graphics<'static> {
    let vertex = Shader::vertex(&format!(
        "#version 460
        {RECORD} {declarations}
        void main() {{ record = uvec4({components}); gl_PointSize = 1.0; }}"
    ));
    unrasterized(vk::PrimitiveTopology::POINT_LIST, [vertex])
}

/// A buffer for captured words or for a counter, which can be drawn from too.
pub fn feedback_buffer(gpu: &Gpu, words: usize) -> Buffer {
    use vk::BufferUsageFlags as Usage;
    let feedback = Usage::TRANSFORM_FEEDBACK_BUFFER_EXT | Usage::TRANSFORM_FEEDBACK_COUNTER_BUFFER_EXT;
    gpu.buffer_for(feedback | Usage::VERTEX_BUFFER | Usage::INDIRECT_BUFFER, &vec![UNTOUCHED; words])
}

pub fn bind_feedback(commands: &Commands, binding: u32, buffer: Buffer, offset: u64, size: u64) {
    command!(
        commands,
        ext::transform_feedback::cmd_bind_transform_feedback_buffers_ext(
            binding,
            1,
            &buffer.handle,
            &offset,
            &size
        )
    );
}

/// Captures what `draw` draws. The first buffer resumes from one counter, and leaves its place in another.
pub fn feedback(commands: &Commands, resume: Option<Buffer>, pause: Option<Buffer>, draw: impl FnOnce()) {
    let list =
        |counter: &Option<Buffer>| counter.as_ref().map_or((0, ptr::null()), |it| (1, &raw const it.handle));
    let (count, counters) = list(&resume);
    command!(
        commands,
        ext::transform_feedback::cmd_begin_transform_feedback_ext(0, count, counters, ptr::null())
    );
    draw();
    let (count, counters) = list(&pause);
    command!(
        commands,
        ext::transform_feedback::cmd_end_transform_feedback_ext(0, count, counters, ptr::null())
    );
}

impl Canvas {
    /// Runs a pass, and returns the [`RECORD`] of each vertex that `draw` gave.
    pub fn capture(&self, graphics: &Graphics, draw: impl FnOnce(&Commands)) -> Vec<[u32; 4]> {
        const MAX_RECORDS: usize = 1 << 15;
        let (gpu, pipeline) = (&self.gpu, self.pipeline(graphics));
        let (buffer, counter) = (feedback_buffer(gpu, 4 * MAX_RECORDS), feedback_buffer(gpu, 1));
        self.render(|commands| {
            commands.bind(&pipeline);
            bind_feedback(commands, 0, buffer, 0, vk::WHOLE_SIZE);
            feedback(commands, None, Some(counter), || draw(commands));
        });
        let mut records = gpu.read::<[u32; 4]>(buffer);
        let rest = records.split_off(gpu.read::<u32>(counter)[0] as usize / 16);
        assert!(
            rest.iter().all(|record| *record == [UNTOUCHED; 4]),
            "something was written past the counter"
        );
        records
    }

    /// The first word of each captured record.
    pub fn capture_words(&self, graphics: &Graphics, draw: impl FnOnce(&Commands)) -> Vec<u32> {
        self.capture(graphics, draw).iter().map(|record| record[0]).collect()
    }
}
