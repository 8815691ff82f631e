//! Results that the specification allows to be rough, held to what GPUs give.

use ash::vk::{self, PrimitiveTopology as Topology};
use harness::{Binding, Gpu, Graphics, Shader, TargetOptions, VertexBuffer, depth_test};

use crate::support::canvas::{Canvas, flat_fragment, shaded};
use crate::support::{self, WHITE, assert_same, dispatch};

const SIZE: u32 = 256;

/// The position of a pixel's centre, in normalised device coordinates.
fn normalized(pixel: u32) -> f64 {
    (f64::from(pixel) + 0.5) * 2.0 / f64::from(SIZE) - 1.0
}

/// Draws points of the plane one below the eye, which sees 90 degrees and has reversed depth. A point is its distance
/// to the right and ahead. Each pixel has the first of those, its derivative, a value that is linear on the screen,
/// and the number of the provoking vertex. Gives the pixels and their depths.
fn ground(gpu: &Gpu, topology: Topology, points: &[[f32; 2]]) -> (Vec<[f32; 4]>, Vec<f32>) {
    let vertex = Shader::vertex(
        "layout(location = 0) in vec2 place;
        layout(location = 0) out float right;
        layout(location = 1) noperspective out float across;
        layout(location = 2) flat out int number;
        void main() {
            gl_Position = vec4(place.x, 1, 0.125, place.y);
            right = place.x;
            across = place.x / place.y;
            number = gl_VertexIndex + 1;
        }",
    );
    let fragment = Shader::fragment(
        "layout(location = 0) in float right;
        layout(location = 1) noperspective in float across;
        layout(location = 2) flat in int number;
        layout(location = 0) out vec4 result;
        void main() { result = vec4(right, dFdx(right), across, number); }",
    );
    let (color, depth) = (vk::Format::R32G32B32A32_SFLOAT, Some(vk::Format::D32_SFLOAT));
    let target = gpu.target(&TargetOptions { color, depth, ..TargetOptions::new([SIZE; 2]) });
    let graphics = Graphics {
        vertex_buffers: vec![VertexBuffer::floats(vk::VertexInputRate::VERTEX, &[2])],
        depth_stencil: depth_test(vk::CompareOp::ALWAYS),
        topology,
        ..Graphics::new([vertex, fragment])
    };
    let pipeline = gpu.graphics(&target, &graphics);
    gpu.render(&target, |commands| {
        commands.bind(&pipeline);
        commands.bind_vertices(0, gpu.buffer(points));
        commands.draw(0..points.len() as u32, 0..1);
    });
    (gpu.download(&target.attachments[0], 0), gpu.download(&target.attachments[1], 0))
}

/// Checks the pixels of the lower half that are drawn, which must be `least` or more, and gives their provoking vertices.
fn check_ground(gpu: &Gpu, points: &[[f32; 2]], least: u32) -> Vec<f32> {
    let (pixels, depths) = ground(gpu, Topology::TRIANGLE_LIST, points);
    let mut numbers = Vec::new();
    for (index, (&[right, slope, across, number], &depth)) in (0..).zip(pixels.iter().zip(&depths)) {
        let [x, y] = [index % SIZE, index / SIZE].map(normalized);
        if number == 0.0 || y < 0.05 {
            continue;
        }
        // The ray of (x, y) meets the plane at a distance of 1 / y.
        let (pixel, what) = (2.0 / f64::from(SIZE), format!("pixel {index} of {:?}", &points[..3]));
        assert!((f64::from(right) - x / y).abs() < 0.05 * pixel / y, "{right} at {what}");
        assert!((f64::from(slope) * y / pixel - 1.0).abs() < 0.02, "a slope of {slope} at {what}");
        assert!((f64::from(across) - x).abs() < 0.02 * pixel, "{across} across at {what}");
        assert!((f64::from(depth) / 0.125 - y).abs() < 0.02 * pixel, "a depth of {depth} at {what}");
        numbers.push(number);
    }
    assert!(numbers.len() >= least as usize, "only {} pixels of {:?}", numbers.len(), &points[..3]);
    numbers
}

#[test]
fn a_ground_plane_that_passes_behind_the_eye_keeps_its_attributes_however_wide() {
    let gpu = support::gpu();
    for reach in [10.0, 1e3, 5e4, 1e6] {
        let corners = [[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0], [-1.0, 1.0], [1.0, -1.0]];
        let numbers =
            check_ground(&gpu, &corners.map(|corner| corner.map(|axis| axis * reach)), SIZE * SIZE * 2 / 5);
        assert!(numbers.iter().all(|&number| number == 1.0 || number == 4.0));
    }
}

#[test]
fn a_triangle_that_needs_no_clipping_keeps_its_attributes_whichever_vertex_is_far() {
    let gpu = support::gpu();
    for first in 0..3 {
        let mut triangle = [[3e4, 1e5], [-0.9, 1.0], [0.9, 1.0]];
        triangle.rotate_left(first);
        // Many triangles are set up by other code than few are.
        for count in [1, 20] {
            let numbers = check_ground(&gpu, &triangle.repeat(count), SIZE * SIZE / 5);
            assert!(numbers.iter().all(|&number| number == 3.0 * count as f32 - 2.0));
        }
    }
}

#[test]
fn a_line_of_a_huge_grid_keeps_its_attribute() {
    let gpu = support::gpu();
    for ends in [[[-1e6, 4.1], [1e6, 4.1]], [[3e5, 2.1], [-1e5, 2.1]]] {
        let (pixels, _) = ground(&gpu, Topology::LINE_LIST, &ends);
        let drawn = Vec::from_iter((0..).zip(pixels).filter(|(_, pixel)| pixel[3] == 1.0));
        assert_eq!(drawn.len(), SIZE as usize);
        for (index, [right, ..]) in drawn {
            let expected = normalized(index % SIZE) * f64::from(ends[0][1]);
            assert!((f64::from(right) - expected).abs() < 1e-3, "{right}, not {expected}");
        }
    }
}

#[test]
fn sine_cosine_and_tangent_hold_for_angles_of_millions() {
    let (gpu, mut random) = (support::gpu(), fastrand::Rng::with_seed(1));
    let angles = Vec::from_iter((0..4096).map(|index| [(random.f32() - 0.5) * 2_f32.powi(index % 28); 4]));
    let buffer = gpu.buffer(&angles);
    let source = "
        layout(local_size_x = 64) in;
        layout(binding = 0) buffer Values { vec4 values[]; };
        void main() {
            float angle = values[gl_GlobalInvocationID.x].x;
            values[gl_GlobalInvocationID.x].yzw = vec3(sin(angle), cos(angle), tan(angle));
        }";
    dispatch(&gpu, source, &[Binding::storage(buffer)], [64, 1, 1]);
    for [angle, sine, cosine, tangent] in
        gpu.read::<[f32; 4]>(buffer).iter().map(|found| found.map(f64::from))
    {
        assert!((sine - angle.sin()).abs().max((cosine - angle.cos()).abs()) < 4e-6, "{angle}");
        assert!((tangent - angle.tan()).abs() < 1e-5 / angle.cos().powi(2), "{angle}");
    }
}

#[test]
fn srgb_vertex_attributes_get_the_curve_in_all_but_alpha() {
    let gpu = support::gpu();
    let target =
        gpu.target(&TargetOptions { color: vk::Format::R32G32B32A32_SFLOAT, ..TargetOptions::new([256, 1]) });
    let vertex = Shader::vertex(
        "layout(location = 0) in vec4 given;
        layout(location = 0) flat out vec4 color;
        void main() {
            color = given;
            gl_Position = vec4((gl_VertexIndex + 0.5) / 128 - 1, 0, 0, 1);
            gl_PointSize = 1;
        }",
    );
    let linear =
        |level: f32| if level <= 0.04045 { level / 12.92 } else { ((level + 0.055) / 1.055).powf(2.4) };
    for format in [vk::Format::R8G8B8A8_SRGB, vk::Format::B8G8R8A8_SRGB] {
        let buffer =
            VertexBuffer { stride: 4, rate: vk::VertexInputRate::VERTEX, attributes: vec![(format, 0)] };
        let graphics = Graphics::new([vertex.clone(), flat_fragment("color")]);
        let graphics = Graphics { vertex_buffers: vec![buffer], topology: Topology::POINT_LIST, ..graphics };
        let pipeline = gpu.graphics(&target, &graphics);
        gpu.render(&target, |commands| {
            commands.bind(&pipeline);
            commands.bind_vertices(0, gpu.buffer(&Vec::from_iter((0..=255_u8).map(|level| [level; 4]))));
            commands.draw(0..256, 0..1);
        });
        for (level, found) in (0..=255_u8).zip(gpu.download::<[f32; 4]>(&target.attachments[0], 0)) {
            let level = f32::from(level) / 255.0;
            let expected = [linear(level), linear(level), linear(level), level];
            assert!(
                found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 2e-4),
                "{found:?}"
            );
        }
    }
}

#[test]
fn each_unit_of_depth_bias_is_one_step_of_a_normalised_attachment() {
    let formats = [(vk::Format::D16_UNORM, 16), (vk::Format::X8_D24_UNORM_PACK32, 24)];
    // A shader that may discard leaves the test to the fragment kernel.
    let expressions = ["color", "color; if (color.a < 0.5) discard"];
    for ((format, bits), expression) in
        formats.into_iter().flat_map(|format| expressions.map(|it| (format, it)))
    {
        let canvas = Canvas::with(64, |target| target.depth = Some(format));
        let slope = canvas
            .everything(0.0, WHITE)
            .map(|[[x, y, ..], color]| [[x, y, 0.5 + 0.4 * x + 0.07 * y, 1.0], color]);
        // Many triangles are set up by other code than few are.
        let depths = |units: f32, count: usize| -> Vec<i32> {
            let mut graphics = shaded(flat_fragment(expression));
            graphics.depth_stencil = depth_test(vk::CompareOp::ALWAYS);
            graphics.rasterization =
                graphics.rasterization.depth_bias_enable(true).depth_bias_constant_factor(units);
            canvas.paint(&graphics, &slope.repeat(count));
            match bits {
                16 => canvas
                    .gpu
                    .download::<u16>(&canvas.target.attachments[1], 0)
                    .into_iter()
                    .map(i32::from)
                    .collect(),
                _ => canvas
                    .gpu
                    .download::<i32>(&canvas.target.attachments[1], 0)
                    .iter()
                    .map(|it| it & 0xff_ffff)
                    .collect(),
            }
        };
        let plain = depths(0.0, 1);
        for (units, count) in [(1, 1), (-1, 10), (2, 10), (-700, 1)] {
            let expected = Vec::from_iter(plain.iter().map(|depth| depth + units));
            assert_same(&depths(units as f32, count), &expected, &format!("{format:?}, {units}"));
        }
    }
}

#[test]
fn a_depth_bias_counts_in_the_unit_that_its_representation_gives() {
    use vk::DepthBiasRepresentationEXT as Unit;
    const FORCE_UNORM: Unit = Unit::LEAST_REPRESENTABLE_VALUE_FORCE_UNORM;
    for (format, representation, is_exact, factor, bias) in [
        (vk::Format::D32_SFLOAT, Unit::FLOAT, false, 0.25, 0.25),
        (vk::Format::D32_SFLOAT, FORCE_UNORM, true, 4096.0, 0.5_f32.powi(12)),
        (vk::Format::D32_SFLOAT, Unit::LEAST_REPRESENTABLE_VALUE_FORMAT, true, 4096.0, 0.5_f32.powi(14)),
        (vk::Format::D16_UNORM, Unit::FLOAT, false, 0.25, 0.25),
        (vk::Format::D16_UNORM, FORCE_UNORM, true, 49152.0, 0.75),
    ] {
        let gpu = crate::support::gpu_with(&[harness::extensions::DEPTH_BIAS_CONTROL]);
        let canvas = Canvas::on(gpu, 4, |target| target.depth = Some(format));
        let unit = vk::DepthBiasRepresentationInfoEXT::default()
            .depth_bias_representation(representation)
            .depth_bias_exact(is_exact);
        // Many triangles are set up by other code than few are.
        for (is_dynamic, count) in [(false, 1), (true, 40)] {
            let (mut graphics, mut fixed, mut set) = (shaded(flat_fragment("color")), unit, unit);
            graphics.depth_stencil = depth_test(vk::CompareOp::ALWAYS);
            graphics.rasterization = graphics.rasterization.depth_bias_enable(true);
            match is_dynamic {
                true => graphics.dynamic.push(vk::DynamicState::DEPTH_BIAS),
                false => {
                    graphics.rasterization =
                        graphics.rasterization.depth_bias_constant_factor(factor).push_next(&mut fixed)
                }
            }
            let (pipeline, info) = (
                canvas.pipeline(&graphics),
                vk::DepthBiasInfoEXT::default().depth_bias_constant_factor(factor).push_next(&mut set),
            );
            canvas.render(|commands| {
                harness::command!(commands, ext::depth_bias_control::cmd_set_depth_bias2_ext(&info));
                canvas.draw(commands, &pipeline, &canvas.everything(0.125, WHITE).repeat(count));
            });
            let (depths, expected) = (&canvas.target.attachments[1], 0.125 + bias);
            match format {
                vk::Format::D16_UNORM => assert_eq!(
                    canvas.gpu.download::<u16>(depths, 0),
                    [(expected * 65535.0).round() as u16; 16]
                ),
                _ => assert_eq!(canvas.gpu.download::<f32>(depths, 0), [expected; 16], "{representation:?}"),
            }
        }
    }
}
