//! The mechanisms that only give speed, on frames busy enough to start them all.

use ash::vk::{self, CompareOp};
use fastrand::Rng;
use harness::{ALPHA_BLEND, Binding, Graphics, OPAQUE, Shader, depth_test, image_2d, vulkan};

use crate::support::canvas::{Canvas, Vertex, full_screen, shaded};
use crate::support::{MECHANISMS, dispatch, in_child, instruction_sets, numbered, unvalidated_gpu};

const SIZE: u32 = 256;

/// From small triangles that cover no sample to some that fill tiles and need clipping.
fn any_triangles(canvas: &Canvas, random: &mut Rng) -> Vec<Vertex> {
    let (count, reach) = [(300, 2.0), (150, 5.0), (40, 24.0), (14, 400.0), (3, 400.0)][random.usize(..5)];
    triangles(canvas, random, count, reach)
}

fn triangles(canvas: &Canvas, random: &mut Rng, count: u32, reach: f32) -> Vec<Vertex> {
    let is_on_grid = random.bool();
    let mut triangle = |_| {
        let (centre, depth) = ([(); 2].map(|()| SIZE as f32 * random.f32()), random.f32());
        [(); 3].map(|()| {
            let point = centre.map(|axis| axis + reach * (random.f32() - 0.5));
            // Corners on the centres of pixels meet the rule for ties.
            let point = point.map(|axis| if is_on_grid { (2.0 * axis).round() / 2.0 } else { axis });
            let [position, color] =
                canvas.vertex(point, depth + 0.05 * random.f32(), numbered(random.u32(..9999)));
            let w = [1.0, 2.0, 0.5 + random.f32()][random.usize(..3)];
            [position.map(|coordinate| coordinate * w), color]
        })
    };
    (0..count).flat_map(&mut triangle).collect()
}

/// Runs of draws that test depth one way, between draws and clears that upset it.
fn hash_of_a_busy_frame(depth: vk::Format, samples: vk::SampleCountFlags, seed: u64) -> u32 {
    let canvas =
        Canvas::on(unvalidated_gpu(), SIZE, |target| (target.depth, target.samples) = (Some(depth), samples));
    let (gpu, random) = (&canvas.gpu, &mut Rng::with_seed(seed));
    let texture = gpu.image(&image_2d(vk::Format::R8G8B8A8_UNORM, [16; 2], vk::ImageUsageFlags::SAMPLED));
    gpu.upload(&texture, 0, &Vec::from_iter((0..256).map(numbered)));
    let sets =
        vec![gpu.set(&[Binding::texture(&texture, gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR)))])];
    let pipelines = [(false, OPAQUE), (true, OPAQUE), (false, ALPHA_BLEND)].map(|(discards, blend)| {
        let fragment = Shader::fragment(&format!(
            "layout(binding = 0) uniform sampler2D picture;
            layout(location = 0) in vec4 color;
            layout(location = 0) out vec4 result;
            void main() {{
                result = vec4(texture(picture, 3 * color.xy).rg, gl_FrontFacing ? gl_FragCoord.z : color.z, 0.3);
                {}
            }}",
            if discards { "if (result.r < 0.3) discard;" } else { "" }
        ));
        let mut graphics = Graphics { sets: sets.clone(), blend: vec![blend], ..shaded(fragment) };
        graphics.rasterization.depth_bias_enable = (!discards).into();
        graphics.dynamic = vec![vk::DynamicState::DEPTH_BIAS];
        let with = |compare, write| {
            let depth_stencil = depth_test(compare).depth_write_enable(write);
            canvas.pipeline(&Graphics { depth_stencil, ..graphics.clone() })
        };
        [
            [with(CompareOp::LESS, true), with(CompareOp::LESS_OR_EQUAL, false), with(CompareOp::ALWAYS, true)],
            [with(CompareOp::GREATER, true), with(CompareOp::EQUAL, true), with(CompareOp::NOT_EQUAL, true)],
        ]
    });

    let mut hasher = crc32fast::Hasher::new();
    for _ in 0..6 {
        canvas.render(|commands| {
            let (mut way, mut vertices) = (0, any_triangles(&canvas, random));
            for _ in 0..40 {
                way ^= usize::from(random.u32(..8) == 0);
                if random.u32(..12) == 0 {
                    let (aspect_mask, clear_value) =
                        (vk::ImageAspectFlags::DEPTH, canvas.target.clear_values[1]);
                    let rect = vk::Extent2D { width: random.u32(1..=SIZE), height: SIZE }.into();
                    let clear = vk::ClearAttachment { aspect_mask, color_attachment: 0, clear_value };
                    let area = vk::ClearRect { rect, base_array_layer: 0, layer_count: 1 };
                    vulkan!(gpu.cmd_clear_attachments(commands.handle, &[clear], &[area]));
                }
                // The same triangles again meet their own depths.
                if random.u32(..4) != 0 {
                    vertices = any_triangles(&canvas, random);
                }
                let [constant, slope] = if random.u32(..4) == 0 { [-3.0, 1.5] } else { [0.0; 2] };
                vulkan!(gpu.cmd_set_depth_bias(commands.handle, constant, 0.0, slope));
                let test = [0, 0, 0, 0, 1, 2][random.usize(..6)];
                canvas.draw(commands, &pipelines[random.usize(..3)][way][test], &vertices);
            }
        });
        hasher.update(gpu.pixels(&canvas.target).as_flattened());
    }
    // One pipeline that draws so much is compiled again.
    for pipelines in &pipelines {
        canvas.render(|commands| {
            vulkan!(gpu.cmd_set_depth_bias(commands.handle, 0.0, 0.0, 0.0));
            for (count, reach) in [(160, 400.0), (2500, 64.0), (9000, 20.0)] {
                canvas.draw(commands, &pipelines[0][2], &triangles(&canvas, random, count, reach));
            }
        });
        hasher.update(gpu.pixels(&canvas.target).as_flattened());
    }
    hasher.finalize()
}

fn print_hashes() {
    let cases = [
        (vk::Format::D32_SFLOAT, vk::SampleCountFlags::TYPE_1),
        (vk::Format::D16_UNORM, vk::SampleCountFlags::TYPE_1),
        (vk::Format::D32_SFLOAT, vk::SampleCountFlags::TYPE_4),
    ];
    (0..)
        .zip(cases)
        .for_each(|(seed, (depth, samples))| print!("{:x} ", hash_of_a_busy_frame(depth, samples, seed)));
}

/// They change only with a deliberate change to the arithmetic, and then on every machine alike.
const HASHES: &str = "ffa4c072 13a08db 4d26f023";

#[test]
fn busy_frames_have_the_same_bytes_with_each_mechanism_off() {
    for mechanism in MECHANISMS {
        assert_eq!(in_child(&[("LAPILLI_DISABLE", mechanism)], print_hashes).stdout, HASHES, "{mechanism}");
    }
}

#[test]
fn busy_frames_have_the_same_bytes_in_whole_tiles_and_in_bands() {
    for disabled in ["", "bands"] {
        let printed = in_child(&[("LAPILLI_THREADS", "8"), ("LAPILLI_DISABLE", disabled)], print_hashes);
        assert_eq!(printed.stdout, HASHES, "{disabled}");
    }
}

#[test]
fn busy_frames_go_through_the_optimized_kernels_and_have_the_same_bytes_on_each_back_end() {
    for isa in instruction_sets().into_iter().filter(|&isa| isa != "portable") {
        let printed = in_child(&[("LAPILLI_ISA", isa), ("LAPILLI_DUMP", "code")], print_hashes);
        assert_eq!(printed.stdout, HASHES, "{isa}");
        for kernel in ["set-up", "fragment pairs", "fragment pairs of one primitive", "fragment blocks"] {
            assert!(printed.stderr.contains(&format!("code of {kernel} (")), "{isa} never ran {kernel}");
        }
    }
}

/// Adds up layers of a shader whose lanes part ways, first in large rectangles and then in small ones that overlap.
fn draw_divergent_layers() {
    let canvas = Canvas::on(unvalidated_gpu(), SIZE, |_| {});
    let fragment = Shader::glsl(
        vk::ShaderStageFlags::FRAGMENT,
        "vulkan1.1",
        "#extension GL_KHR_shader_subgroup_ballot : require
        layout(location = 0) in vec4 color;
        layout(location = 0) out vec4 result;
        void main() {
            uvec2 pixel = uvec2(gl_FragCoord.xy);
            uint counts[3] = uint[](0, 0, 0), votes = 0;
            for (uint n = pixel.x + 3 * pixel.y + 1; n % 7 != 0; n = n * 2 / 3) {
                counts[n % 3]++;
                if (n % 2 == 1) votes += uint(subgroupInverseBallot(subgroupBallot(n % 5 < 2)));
            }
            if (counts[pixel.x % 3] == 3) discard;
            result = vec4(counts[pixel.y % 3] % 3, votes % 3, 1, 0) / 255;
        }",
    );
    let factor = vk::BlendFactor::ONE;
    let sum = vk::PipelineColorBlendAttachmentState {
        src_color_blend_factor: factor,
        dst_color_blend_factor: factor,
        ..ALPHA_BLEND
    };
    let pipeline = canvas.pipeline(&Graphics { blend: vec![sum], ..shaded(fragment) });
    let random = &mut Rng::with_seed(1);
    let mut rectangles = vec![[0, 0, SIZE, SIZE]; 8];
    for (count, reach) in [(900, 40), (9000, 5)] {
        for _ in 0..count {
            let [x, y] = [(); 2].map(|()| random.u32(..SIZE - reach));
            rectangles.extend([[x, y, x + reach, y + reach], [x + 1, y, x + 3, y + 3]]);
        }
    }
    let mut layers = vec![0_u32; (SIZE * SIZE) as usize];
    for [left, top, right, bottom] in &rectangles {
        (*top..*bottom).for_each(|y| (*left..*right).for_each(|x| layers[(y * SIZE + x) as usize] += 1));
    }
    let vertices =
        Vec::from_iter(rectangles.iter().flat_map(|&corners| canvas.rectangle(corners, 0.5, [0; 4])));
    canvas.render(|_| {});
    let background = canvas.gpu.pixels(&canvas.target)[0];
    (0..3).for_each(|_| canvas.render(|commands| canvas.draw(commands, &pipeline, &vertices)));
    canvas.expect(|x, y| {
        let (mut counts, mut votes, mut n) = ([0; 3], 0, x + 3 * y + 1);
        while n % 7 != 0 {
            counts[n as usize % 3] += 1;
            (votes, n) = (votes + u32::from(n % 2 == 1 && n % 5 < 2), n * 2 / 3);
        }
        let layers = if counts[x as usize % 3] == 3 { 0 } else { layers[(y * SIZE + x) as usize] };
        let added = [counts[y as usize % 3] % 3, votes % 3, 1, 0];
        [0, 1, 2, 3].map(|channel| (u32::from(background[channel]) + layers * added[channel]).min(255) as u8)
    });
}

#[test]
fn vectors_in_lockstep_keep_their_own_loops_arrays_and_ballots_and_blend_in_order() {
    for isa in instruction_sets().into_iter().filter(|&isa| isa != "portable") {
        let printed = in_child(&[("LAPILLI_ISA", isa), ("LAPILLI_DUMP", "code")], draw_divergent_layers);
        for kernel in ["fragment pairs", "fragment blocks"] {
            assert!(printed.stderr.contains(&format!("code of {kernel} (")), "{isa} never ran {kernel}");
        }
    }
}

#[test]
fn an_optimized_kernel_reads_images_of_other_kinds_than_it_was_compiled_for() {
    use vk::Format;
    let canvas = Canvas::on(unvalidated_gpu(), SIZE, |_| {});
    let gpu = &canvas.gpu;
    let sampler = gpu.sampler(&harness::sampler_info(vk::Filter::LINEAR));
    let kinds = [
        (Format::R8G8B8A8_UNORM, [10, 20, 30, 40]),
        (Format::B8G8R8A8_UNORM, [30, 20, 10, 40]),
        (Format::R8G8_UNORM, [10, 20, 0, 255]),
        (Format::R8G8B8A8_UNORM, [10, 20, 30, 40]),
    ];
    let views = kinds.map(|(format, _)| {
        let image = gpu.image(&image_2d(format, [1; 2], vk::ImageUsageFlags::SAMPLED));
        gpu.upload(&image, 0, &[[10u8, 20, 30, 40]]);
        (image.view, sampler)
    });
    let graphics = full_screen(
        "layout(binding = 0) uniform sampler2D pictures[4];
        layout(push_constant) uniform Choice { uint index; };
        layout(location = 0) out vec4 result;
        void main() {
            result = (texture(pictures[index], gl_FragCoord.xy) + textureLod(pictures[index], vec2(0.5), 0)) / 2;
        }",
    );
    let sets = vec![gpu.set(&[Binding::views(vk::DescriptorType::COMBINED_IMAGE_SAMPLER, &views)])];
    let pipeline = canvas.pipeline(&Graphics { sets, ..graphics });
    // Each frame is a quarter of the work that starts the optimised tier. An index past the array reads as null.
    for index in [0u32, 1, 0, 1, 0, 1, 2, 9, 3, 1] {
        canvas.render(|commands| {
            commands.bind(&pipeline);
            commands.push(&pipeline, &index);
            commands.draw(0..3, 0..1);
        });
        canvas.expect(|_, _| kinds.get(index as usize).map_or([0; 4], |kind| kind.1));
    }
}

fn sum_picked_images() {
    let gpu = unvalidated_gpu();
    let formats = [vk::Format::R8_UINT, vk::Format::R16_UINT, vk::Format::R32_UINT];
    let views = formats.map(|format| {
        let image = gpu.image(&image_2d(format, [1; 2], vk::ImageUsageFlags::SAMPLED));
        gpu.upload(&image, 0, &[0x0001_0101_u32]);
        (image.view, gpu.sampler(&harness::sampler_info(vk::Filter::NEAREST)))
    });
    let sums = gpu.buffer(&[0u32; 3]);
    let source = "layout(local_size_x = 64) in;
        layout(binding = 0) uniform usampler2D pictures[3];
        layout(binding = 1) buffer Sums { uint sums[]; };
        void main() {
            uint index = gl_WorkGroupID.x % 3;
            atomicAdd(sums[index], texelFetch(pictures[index], ivec2(0), 0).r % 1000);
        }";
    let pictures = Binding::views(vk::DescriptorType::COMBINED_IMAGE_SAMPLER, &views);
    dispatch(&gpu, source, &[pictures, Binding::storage(sums)], [9000, 1, 1]);
    assert_eq!(gpu.read::<u32>(sums), [1, 257, 793].map(|texel| texel * 64 * 3000));
}

#[test]
fn a_busy_compute_kernel_is_compiled_again_for_the_images_that_it_picks() {
    let printed = in_child(&[("LAPILLI_DUMP", "ir")], sum_picked_images);
    assert_eq!(printed.stderr.matches("function compute (").count(), 2);
}
