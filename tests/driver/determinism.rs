//! Results depend on neither the number of threads nor the instruction set.

use ash::vk;
use fastrand::Rng;
use harness::extensions::TRANSFORM_FEEDBACK;
use harness::{ALPHA_BLEND, Binding, Graphics, Shader, depth_test, image_2d, vulkan};

use crate::support::canvas::{Canvas, flat, flat_fragment, shaded};
use crate::support::capture::RECORD;
use crate::support::{CLEAR, MECHANISMS, NUMBERED, assert_same, in_child, numbered, under_every_setting};

#[test]
fn the_last_primitive_wins_across_batches_draws_and_pipelines() {
    under_every_setting(|| {
        let canvas = Canvas::new(256);
        let mut random = Rng::with_seed(5);
        let mut expected = vec![CLEAR; 256 * 256];
        let pipelines = [flat(), Graphics { blend: vec![ALPHA_BLEND], ..flat() }]
            .map(|graphics| canvas.pipeline(&graphics));
        canvas.render(|commands| {
            for (draw, count) in (0..).zip([1500, 1, 3, 700, 2, 2, 40, 1100, 1]) {
                let mut vertices = Vec::new();
                for number in 0..count {
                    // They crowd around the middle, where tiles of any size meet.
                    let [left, top] = [(); 2].map(|()| random.u32(90..160));
                    let (right, bottom, color) =
                        (left + random.u32(1..9), top + random.u32(1..9), numbered(2000 * draw + number));
                    vertices.extend(canvas.rectangle([left, top, right, bottom], 0.0, color));
                    for y in top..bottom {
                        expected[(256 * y + left) as usize..(256 * y + right) as usize].fill(color);
                    }
                }
                canvas.draw(commands, &pipelines[draw as usize % 2], &vertices);
            }
        });
        canvas.expect(|x, y| expected[(256 * y + x) as usize]);
    });
}

/// Each vertex is a patch that gives one line, for which two geometry invocations emit up to three points.
fn amplifying() -> Graphics<'static> {
    let vertex = Shader::vertex(
        "layout(location = 0) out uint number;
        void main() { number = 5000 * gl_InstanceIndex + gl_VertexIndex; }",
    );
    let control = Shader::control(
        "layout(vertices = 1) out;
        layout(location = 0) in uint number[];
        layout(location = 0) patch out uint patch_number;
        void main() {
            patch_number = number[0];
            gl_TessLevelOuter[0] = number[0] % 7 == 0 ? 0.0 : 1.0;
            gl_TessLevelOuter[1] = 1.0;
        }",
    );
    let evaluation = Shader::evaluation(
        "layout(isolines) in;
        layout(location = 0) patch in uint patch_number;
        layout(location = 0) out uint number;
        void main() { number = patch_number; }",
    );
    let geometry = Shader::geometry(&format!(
        "layout(lines, invocations = 2) in;
        layout(points, max_vertices = 3) out;
        layout(location = 0) in uint number[];
        layout(location = 0) out vec4 color;
        {RECORD} {NUMBERED}
        void main() {{
            for (uint i = 0; i < (number[0] + gl_InvocationID) % 4; i++) {{
                uint point = 6 * number[0] + 3 * gl_InvocationID + i, pixel = point / 5 % 1024;
                gl_Position = vec4((4 * vec2(pixel % 32, pixel / 32) + 0.5) / 64 - 1, 0, 1);
                color = numbered(point), record = uvec4(point);
                EmitVertex();
            }}
        }}"
    ));
    let graphics = Graphics::new([vertex, control, evaluation, geometry, flat_fragment("color")]);
    Graphics { topology: vk::PrimitiveTopology::PATCH_LIST, patch_control_points: 1, ..graphics }
}

#[test]
fn pixels_and_feedback_keep_the_order_of_draws_instances_patches_and_invocations() {
    under_every_setting(|| {
        let canvas = Canvas::using(&[TRANSFORM_FEEDBACK], 128);
        let draws: [[u32; 4]; 4] = [[2300, 2, 40, 1], [3, 5, 9, 0], [0, 1, 0, 0], [500, 1, 700, 0]];
        let found = canvas.capture_words(&amplifying(), |commands| {
            vulkan!(canvas.gpu.cmd_draw_indirect(
                commands.handle,
                canvas.gpu.buffer(&draws).handle,
                0,
                4,
                16
            ));
        });

        let mut points = Vec::new();
        for [count, instance_count, first, first_instance] in draws {
            let instances = first_instance..first_instance + instance_count;
            let patches = instances
                .flat_map(|instance| (first..first + count).map(move |vertex| 5000 * instance + vertex));
            for number in patches.filter(|number| number % 7 != 0) {
                for invocation in 0..2 {
                    points.extend((0..(number + invocation) % 4).map(|i| 6 * number + 3 * invocation + i));
                }
            }
        }
        assert_same(&found, &points, "captured points");
        let mut last = [CLEAR; 1024];
        points.iter().for_each(|&point| last[point as usize / 5 % 1024] = numbered(point));
        canvas.expect(|x, y| if x % 4 == 0 && y % 4 == 0 { last[(8 * y + x / 4) as usize] } else { CLEAR });
    });
}

/// Clipped, textured triangles in perspective, with transcendental functions. The target keeps every bit.
fn hash_of_a_rich_picture(samples: vk::SampleCountFlags, topology: vk::PrimitiveTopology) -> u32 {
    let canvas = Canvas::with(128, |target| {
        (target.color, target.depth, target.samples) =
            (vk::Format::R32G32B32A32_SFLOAT, Some(vk::Format::D32_SFLOAT), samples);
    });
    let gpu = &canvas.gpu;
    let texture =
        gpu.image(&image_2d(vk::Format::R8G8B8A8_SRGB, [32; 2], vk::ImageUsageFlags::SAMPLED).mip_levels(6));
    for level in 0..6 {
        gpu.upload(&texture, level, &Vec::from_iter((0..1024 >> (2 * level)).map(numbered)));
    }
    let fragment = Shader::fragment(
        "layout(binding = 0) uniform sampler2D picture;
        layout(location = 0) in vec4 color;
        layout(location = 0) out vec4 result;
        void main() {
            vec3 light = texture(picture, color.xy).rgb * normalize(color.xyz + 0.1);
            for (float x = color.z; x < 1.0; x += 0.4) {
                light += 0.1 * sin(9.0 * x) * exp(-x) * pow(abs(light) + 0.01, vec3(1.7));
            }
            result = vec4(light, 0.7);
        }",
    );
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR));
    let graphics = Graphics {
        sets: vec![gpu.set(&[Binding::texture(&texture, sampler)])],
        depth_stencil: depth_test(vk::CompareOp::LESS),
        blend: vec![ALPHA_BLEND],
        topology,
        ..shaded(fragment)
    };

    let mut random = Rng::with_seed(6);
    let mut triangle = |_| {
        let origin = [(); 2].map(|()| 140.0 * random.f32() - 12.0);
        [(); 3].map(|()| {
            let point = origin.map(|start| start + 12.0 * random.f32());
            let [position, color] =
                canvas.vertex(point, 1.2 * random.f32() - 0.1, numbered(random.u32(..9999)));
            let w = 0.5 + random.f32();
            [position.map(|coordinate| coordinate * w), color]
        })
    };
    canvas.paint(&graphics, &Vec::from_iter((0..600).flat_map(&mut triangle)));

    let pixels = gpu.download::<[u32; 4]>(&canvas.target.attachments[0], 0);
    assert!(pixels.iter().filter(|pixel| pixel[3] != 0).count() > 1000, "too little was drawn");
    crc32fast::hash(bytemuck::cast_slice(&pixels))
}

/// They change only with a deliberate change to the arithmetic, and then on every machine alike.
const HASHES: &str = "[bad496ac, 1bceefe2, 84423f5e, 30e7698]";

fn print_hashes() {
    use vk::{PrimitiveTopology as Topology, SampleCountFlags as Samples};
    let cases = [
        (Samples::TYPE_1, Topology::TRIANGLE_LIST),
        (Samples::TYPE_4, Topology::TRIANGLE_LIST),
        (Samples::TYPE_8, Topology::TRIANGLE_LIST),
        (Samples::TYPE_1, Topology::LINE_LIST),
    ];
    print!("{:x?}", cases.map(|(samples, topology)| hash_of_a_rich_picture(samples, topology)));
}

#[test]
fn pictures_have_the_same_bytes_on_every_machine_and_under_every_setting() {
    for (setting, hashes) in under_every_setting(print_hashes) {
        assert_eq!(hashes, HASHES, "{setting}");
    }
}

#[test]
fn no_mechanism_that_can_be_turned_off_changes_a_byte() {
    for mechanism in MECHANISMS {
        let printed = in_child(&[("LAPILLI_DISABLE", mechanism)], print_hashes);
        assert_eq!((&*printed.stdout, &*printed.stderr), (HASHES, ""), "{mechanism}");
    }
}
