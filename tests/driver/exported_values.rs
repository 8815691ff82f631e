//! What passes between a fragment shader and the tests: a stencil reference, a depth of any size, and coverage.

use ash::vk;
use harness::extensions::{DEPTH_RANGE_UNRESTRICTED, Extension, POST_DEPTH_COVERAGE, STENCIL_EXPORT};
use harness::{Graphics, Shader, depth_test};

use crate::support::canvas::{Canvas, flat, full_screen, shaded};
use crate::support::{CLEAR, assert_same, gpu_with};

fn with_depth(extensions: &[&'static Extension], format: vk::Format) -> Canvas {
    Canvas::on(gpu_with(extensions), 16, |target| target.depth = Some(format))
}

#[test]
fn a_shader_gives_the_stencil_reference() {
    let canvas = with_depth(&[STENCIL_EXPORT], vk::Format::S8_UINT);
    let face = vk::StencilOpState::default()
        .compare_op(vk::CompareOp::ALWAYS)
        .pass_op(vk::StencilOp::REPLACE)
        .write_mask(255);
    let mut graphics = full_screen(
        "#extension GL_ARB_shader_stencil_export : require
        void main() { gl_FragStencilRefARB = int(gl_FragCoord.x) + 16 * int(gl_FragCoord.y) + 256; }",
    );
    graphics.depth_stencil = graphics.depth_stencil.stencil_test_enable(true).front(face).back(face);
    canvas.fill(&graphics);
    assert_same(
        &canvas.gpu.download(&canvas.target.attachments[1], 0),
        &Vec::from_iter(0..=u8::MAX),
        "stencil",
    );
}

#[test]
fn a_float_depth_leaves_the_unit_range_only_with_the_extension() {
    for (extensions, expected) in [(&[][..], 1.0_f32), (&[DEPTH_RANGE_UNRESTRICTED], 7.5)] {
        let canvas = with_depth(extensions, vk::Format::D32_SFLOAT);
        let graphics = full_screen("void main() { gl_FragDepth = 7.5; }");
        canvas.fill(&Graphics { depth_stencil: depth_test(vk::CompareOp::ALWAYS), ..graphics });
        assert_same(&canvas.gpu.download(&canvas.target.attachments[1], 0), &[expected; 256], "depth");
    }
}

#[test]
fn post_depth_coverage_lacks_the_samples_that_failed() {
    let canvas = Canvas::on(gpu_with(&[POST_DEPTH_COVERAGE]), 16, |target| {
        (target.samples, target.depth) = (vk::SampleCountFlags::TYPE_4, Some(vk::Format::D16_UNORM));
    });
    let depth_stencil = depth_test(vk::CompareOp::LESS);
    let mut near = Graphics { depth_stencil, ..flat() };
    near.multisample = near.multisample.sample_mask(&[0b0110]);
    let far = shaded(Shader::fragment(
        "#extension GL_ARB_post_depth_coverage : require
        layout(early_fragment_tests, post_depth_coverage) in;
        layout(location = 0) out vec4 result;
        void main() { result = vec4(gl_SampleMaskIn[0] * 20 / 255.0); }",
    ));
    let pipelines = [near, Graphics { depth_stencil, ..far }].map(|graphics| canvas.pipeline(&graphics));
    // One triangle covers all the samples of every pixel.
    let triangle =
        |depth| [[0.0, 0.0], [32.0, 0.0], [0.0, 32.0]].map(|point| canvas.vertex(point, depth, CLEAR));
    canvas.render(|commands| {
        canvas.draw(commands, &pipelines[0], &triangle(0.25));
        canvas.draw(commands, &pipelines[1], &triangle(0.5));
    });
    canvas.expect(|_, _| [0b1001 * 20 / 2; 4]);
}
