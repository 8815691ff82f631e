//! Draws a triangle on Lapilli with no window, and saves it: `cargo run --example triangle [FILE.png]`.

use std::path::PathBuf;

use ash::vk;
use harness::{Gpu, Graphics, Options, Shader, TargetOptions};

const SIZE: u32 = 512;

const VERTEX: &str = "
    const vec2 CORNERS[3] = vec2[](vec2(0.0, -0.7), vec2(-0.8, 0.7), vec2(0.8, 0.7));
    layout(location = 0) out vec3 color;
    void main() {
        gl_Position = vec4(CORNERS[gl_VertexIndex], 0.0, 1.0);
        color = mat3(1.0)[gl_VertexIndex];
    }";

const FRAGMENT: &str = "
    layout(location = 0) in vec3 color;
    layout(location = 0) out vec4 result;
    void main() { result = vec4(color, 1.0); }";

fn main() -> std::io::Result<()> {
    harness::select_driver(harness::built_manifest);
    let gpu = Gpu::new(Options::default());
    let (color, samples) = (vk::Format::R8G8B8A8_SRGB, vk::SampleCountFlags::TYPE_4);
    let target = gpu.target(&TargetOptions { color, samples, ..TargetOptions::new([SIZE; 2]) });
    let pipeline =
        gpu.graphics(&target, &Graphics::new([Shader::vertex(VERTEX), Shader::fragment(FRAGMENT)]));
    gpu.render(&target, |commands| {
        commands.bind(&pipeline);
        commands.draw(0..3, 0..1);
    });

    let path = PathBuf::from(std::env::args_os().nth(1).unwrap_or("triangle.png".into()));
    harness::save_png(&path, SIZE, &gpu.pixels(&target))?;
    println!("Saved {}", path.display());
    Ok(())
}
