//! A square target, and coloured vertices that are placed on it in pixels.

use ash::vk;
use harness::extensions::Extension;
use harness::{Commands, Gpu, Graphics, Pipeline, Shader, Target, TargetOptions, VertexBuffer};

use super::geometry::Point;
use super::{Color, WHITE, assert_picture, numbered, to_floats};

/// A position in clip coordinates, and a colour.
pub type Vertex = [[f32; 4]; 2];

const VERTEX: &str = "
    layout(location = 0) in vec4 position;
    layout(location = 1) in vec4 tint;
    layout(location = 0) out vec4 color;
    void main() {
        gl_Position = position;
        gl_PointSize = 1.0;
        color = tint;
    }";

/// A fragment shader that sets `result` to an expression, which may use the provoking vertex's `color`.
pub fn flat_fragment(expression: &str) -> Shader {
    Shader::fragment(&format!(
        "layout(location = 0) flat in vec4 color;
        layout(location = 0) out vec4 result;
        void main() {{ result = {expression}; }}"
    ))
}

/// One triangle over the whole target, for `draw(0..3, ..)`, shaded by `fragment`.
pub fn full_screen(fragment: &str) -> Graphics<'static> {
    let vertex =
        "void main() { gl_Position = vec4(vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1) * 4 - 1, 0, 1); }";
    Graphics::new([Shader::vertex(vertex), Shader::fragment(fragment)])
}

/// Draws [`Vertex`] buffers in flat colour.
pub fn flat() -> Graphics<'static> {
    let vertex_buffers = vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[4, 4])];
    Graphics { vertex_buffers, ..Graphics::new([Shader::vertex(VERTEX), flat_fragment("color")]) }
}

/// Draws [`Vertex`] buffers with another fragment shader.
pub fn shaded(fragment: Shader) -> Graphics<'static> {
    let mut graphics = flat();
    graphics.shaders[1] = fragment;
    graphics
}

pub struct Canvas {
    pub gpu: Gpu,
    pub target: Target,
    /// A power of two, so that pixel coordinates become clip coordinates exactly.
    pub size: u32,
}

impl Canvas {
    pub fn new(size: u32) -> Self {
        Self::with(size, |_| {})
    }

    pub fn with(size: u32, change: impl FnOnce(&mut TargetOptions)) -> Self {
        Self::on(super::gpu(), size, change)
    }

    /// On a device with the optional stages and these extensions.
    pub fn using(extensions: &[&'static Extension], size: u32) -> Self {
        Self::on(super::gpu_with(extensions), size, |_| {})
    }

    /// White layers, which [`Self::expect`] sees one below another. A `view_mask` of zero is no multiview.
    pub fn layered(gpu: Gpu, size: u32, layers: u32, view_mask: u32) -> Self {
        let (format, usage) = (vk::Format::R8G8B8A8_UNORM, vk::ImageUsageFlags::COLOR_ATTACHMENT);
        let image = gpu.image(&harness::image_2d(format, [size; 2], usage).array_layers(layers));
        gpu.upload(&image, 0, &vec![WHITE; (size * size * layers) as usize]);

        let attachments = [harness::attachment(format, vk::SampleCountFlags::TYPE_1)];
        let colors = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::GENERAL }];
        let subpasses = [vk::SubpassDescription::default().color_attachments(&colors)];
        let masks = [view_mask];
        let mut views = vk::RenderPassMultiviewCreateInfo::default().view_masks(&masks);
        let mut info = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
        let mut attached = image;
        if view_mask != 0 {
            info = info.push_next(&mut views);
            attached.range.layer_count = 1;
        }
        let target = Target { attachments: vec![image], ..gpu.custom_target(&info, &[attached]) };
        Self { gpu, target, size }
    }

    pub fn on(gpu: Gpu, size: u32, change: impl FnOnce(&mut TargetOptions)) -> Self {
        assert!(size.is_power_of_two());
        let mut options = TargetOptions::new([size; 2]);
        change(&mut options);
        Self { target: gpu.target(&options), gpu, size }
    }

    pub fn vertex(&self, point: [f32; 2], depth: f32, color: Color) -> Vertex {
        let [x, y] = point.map(|pixels| pixels * 2.0 / self.size as f32 - 1.0);
        [[x, y, depth, 1.0], to_floats(color)]
    }

    /// A vertex at each point, in the colour of its number.
    pub fn numbered_vertices(&self, points: &[Point]) -> Vec<Vertex> {
        (0..).zip(points).map(|(number, &point)| self.vertex(point, 0.0, numbered(number))).collect()
    }

    /// Two triangles between these edges, counter-clockwise.
    pub fn rectangle(&self, [left, top, right, bottom]: [u32; 4], depth: f32, color: Color) -> [Vertex; 6] {
        [[left, top], [left, bottom], [right, top], [right, top], [left, bottom], [right, bottom]]
            .map(|corner| self.vertex(corner.map(|pixels| pixels as f32), depth, color))
    }

    pub fn everything(&self, depth: f32, color: Color) -> [Vertex; 6] {
        self.rectangle([0, 0, self.size, self.size], depth, color)
    }

    pub fn pipeline(&self, graphics: &Graphics) -> Pipeline {
        self.gpu.graphics(&self.target, graphics)
    }

    /// Records one draw of `vertices`.
    pub fn draw(&self, commands: &Commands, pipeline: &Pipeline, vertices: &[Vertex]) {
        commands.bind(pipeline);
        commands.bind_vertices(0, self.gpu.buffer(vertices));
        commands.draw(0..vertices.len() as u32, 0..1);
    }

    /// Runs one pass over the cleared target.
    pub fn render(&self, record: impl FnOnce(&Commands)) {
        self.gpu.render(&self.target, record);
    }

    /// Runs a pass of one draw.
    pub fn paint(&self, graphics: &Graphics, vertices: &[Vertex]) {
        let pipeline = self.pipeline(graphics);
        self.render(|commands| self.draw(commands, &pipeline, vertices));
    }

    /// Runs a pass of one [`full_screen`] draw.
    pub fn fill(&self, graphics: &Graphics) {
        let pipeline = self.pipeline(graphics);
        self.render(|commands| {
            commands.bind(&pipeline);
            commands.draw(0..3, 0..1);
        });
    }

    #[track_caller]
    pub fn expect<Expected: Into<Option<Color>>>(&self, expected: impl Fn(u32, u32) -> Expected) {
        self.expect_near(0, expected);
    }

    #[track_caller]
    pub fn expect_near<Expected: Into<Option<Color>>>(
        &self,
        tolerance: u8,
        expected: impl Fn(u32, u32) -> Expected,
    ) {
        assert_picture(&self.gpu.pixels(&self.target), self.size, tolerance, expected);
    }
}
