//! Primitive assembly: each topology's vertices, provoking vertex and winding, in draws of any size.

use std::ptr;

use ash::vk::{self, PrimitiveTopology as Topology, ProvokingVertexModeEXT as Provoking};
use fastrand::Rng;
use harness::extensions::{
    ADDRESS_COMMANDS, CONDITIONAL_RENDERING, DRAW_INDIRECT_COUNT, INDEX_TYPE_UINT8, LIST_RESTART, MULTI_DRAW,
    PROVOKING_VERTEX, RESTART_INDEX, TRANSFORM_FEEDBACK,
};
use harness::{Buffer, Commands, Gpu, Graphics, Pipeline, Shader, VertexBuffer, command, vulkan};

use crate::support::canvas::{Canvas, Vertex, flat, flat_fragment, shaded};
use crate::support::geometry::{
    Point, TOPOLOGIES, area, centre, corners, covers, list_of, primitives, provoking_state,
};
use crate::support::newer::{call, range, strided, structure};
use crate::support::{CLEAR, gpu_with, numbered};

#[test]
fn each_point_covers_its_pixel() {
    let canvas = Canvas::new(16);
    let points = [centre(0, 0), centre(15, 3), [7.25, 8.75], centre(15, 15)];
    canvas.paint(&Graphics { topology: Topology::POINT_LIST, ..flat() }, &canvas.numbered_vertices(&points));
    canvas.expect(|x, y| {
        let number = points.iter().position(|point| point.map(|pixels| pixels as u32) == [x, y]);
        number.map_or(CLEAR, |number| numbered(number as u32))
    });
}

#[test]
fn each_line_takes_the_colour_of_its_first_vertex() {
    let canvas = Canvas::new(32);
    // A staircase. In a list, the last vertex starts a line that is never completed.
    let corners = [[2, 2], [12, 2], [12, 12], [22, 12], [22, 22], [30, 22], [30, 4]];
    let vertices = canvas.numbered_vertices(&corners.map(|[x, y]| centre(x, y)));
    for topology in [Topology::LINE_LIST, Topology::LINE_STRIP] {
        canvas.paint(&Graphics { topology, ..flat() }, &vertices);
        let lines = primitives(topology, &[0, 1, 2, 3, 4, 5, 6]);
        canvas.expect(|x, y| {
            let passes_through = |line: &&Vec<usize>| {
                let (from, to) = (corners[line[0]], corners[line[1]]);
                (0..2)
                    .all(|axis| (from[axis].min(to[axis])..=from[axis].max(to[axis])).contains(&[x, y][axis]))
            };
            let color = lines.iter().find(passes_through).map_or(CLEAR, |line| numbered(line[0] as u32));
            // A pixel whose centre is the very end of a line may go either way.
            (!corners.contains(&[x, y])).then_some(color)
        });
    }
}

#[test]
fn each_triangle_has_its_provoking_vertex_and_its_winding() {
    let canvas = Canvas::new(64);
    let zigzag: Vec<Point> =
        (0..11u8).map(|i| [2.0 + 6.0 * f32::from(i), if i % 2 == 0 { 5.0 } else { 50.0 }]).collect();
    // Its last triangle turns back over the one before.
    let fan =
        vec![[30.0, 31.0], [60.0, 30.0], [52.0, 7.0], [25.0, 2.0], [3.0, 20.0], [8.0, 58.0], [1.0, 40.0]];
    let faces = shaded(flat_fragment("vec4(color.rgb, gl_FrontFacing ? 1.0 : 0.2)"));
    let cases = [
        (Topology::TRIANGLE_LIST, &zigzag),
        (Topology::TRIANGLE_STRIP, &zigzag),
        (Topology::TRIANGLE_FAN, &fan),
    ];
    let culling = [
        (vk::FrontFace::COUNTER_CLOCKWISE, vk::CullModeFlags::NONE),
        (vk::FrontFace::CLOCKWISE, vk::CullModeFlags::NONE),
        (vk::FrontFace::COUNTER_CLOCKWISE, vk::CullModeFlags::BACK),
        (vk::FrontFace::CLOCKWISE, vk::CullModeFlags::FRONT),
        (vk::FrontFace::CLOCKWISE, vk::CullModeFlags::FRONT_AND_BACK),
    ];
    for (topology, points) in cases {
        let triangles = primitives(topology, &Vec::from_iter(0..points.len()));
        for (front_face, cull_mode) in culling {
            println!("{topology:?}, {front_face:?}, culling {cull_mode:?}");
            let rasterization = faces.rasterization.front_face(front_face).cull_mode(cull_mode);
            canvas.paint(
                &Graphics { topology, rasterization, ..faces.clone() },
                &canvas.numbered_vertices(points),
            );
            canvas.expect(|x, y| {
                let shade = |triangle: &Vec<usize>| {
                    let corners = [0, 1, 2].map(|corner| points[triangle[corner]]);
                    let front = (area(corners) > 0.0) == (front_face == vk::FrontFace::COUNTER_CLOCKWISE);
                    let face = if front { vk::CullModeFlags::FRONT } else { vk::CullModeFlags::BACK };
                    let [red, green, blue, _] = numbered(triangle[0] as u32);
                    let drawn = !cull_mode.contains(face) && covers(corners, centre(x, y));
                    drawn.then_some([red, green, blue, if front { 255 } else { 51 }])
                };
                triangles.iter().rev().find_map(shade).unwrap_or(CLEAR)
            });
        }
    }
}

const VERTICES: u32 = 8000;
const INSTANCES: u32 = 6;
const RESTART: u32 = u32::MAX;

/// The members of `VkDrawIndexedIndirectCommand`.
#[derive(Clone, Copy, Debug)]
struct Draw {
    count: u32,
    instance_count: u32,
    first: u32,
    vertex_offset: u32,
    first_instance: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Command {
    Direct,
    Indirect,
    IndirectCount,
    Multi,
    Address,
    AddressCount,
    /// The vertex count follows from a count of bytes, in a buffer or at an address. Such a draw has no indices.
    ByteCount,
    AddressByteCount,
}

/// A few random draws that share their state and buffers.
struct RandomDraws {
    command: Command,
    index_type: Option<vk::IndexType>,
    /// The index that stands for [`RESTART`] in the buffer, if it is not the usual one.
    restart_index: Option<u32>,
    indices: Vec<u32>,
    draws: Vec<Draw>,
}

impl RandomDraws {
    fn new(random: &mut Rng, command: Command, index_type: Option<vk::IndexType>, restart: bool) -> Self {
        // Indices wander, so that primitives are small, share vertices, and are sometimes degenerate.
        let limit = if index_type == Some(vk::IndexType::UINT8_EXT) { 255 } else { VERTICES - 1000 };
        let (mut index, restart_odds) = (0u32, [9, 700, 3000][random.usize(..3)]);
        let restart_index = (restart && random.bool()).then(|| random.u32(..limit));
        let mut next_index = |_| {
            index = index.saturating_add_signed(random.i32(-2..=3)) % limit;
            if restart && random.u32(..restart_odds) == 0 || Some(index) == restart_index {
                RESTART
            } else {
                index
            }
        };
        let indices = (0..VERTICES).map(&mut next_index).collect();
        // At times one draw is large enough to cross the edges of batches. The others can share one.
        let largest = if random.u8(..3) == 0 { 4000..7000 } else { 700..1200 };
        let mut draws = [largest, 0..1, 0..8, 0..300].map(|counts| Draw {
            count: random.u32(counts),
            instance_count: random.u32(1..=2),
            first: random.u32(..1000),
            vertex_offset: if index_type.is_some() { random.u32(..1000) } else { 0 },
            first_instance: random.u32(..=INSTANCES - 2),
        });
        if command == Command::Multi {
            let Draw { instance_count, first_instance, .. } = draws[0];
            draws = draws.map(|draw| Draw { instance_count, first_instance, ..draw });
        }
        if matches!(command, Command::ByteCount | Command::AddressByteCount) {
            draws = draws.map(|draw| Draw { first: 0, ..draw });
        }
        random.shuffle(&mut draws);
        Self { command, index_type, restart_index, indices, draws: draws.into() }
    }

    /// The corners and the instance of each primitive, in primitive order.
    fn plain_list(&self, topology: Topology, provoking: Provoking) -> Vec<(Vec<u32>, u32)> {
        let mut list = Vec::new();
        for draw in &self.draws {
            let index = |place| if self.index_type.is_some() { self.indices[place as usize] } else { place };
            let vertex = |place| index(place).saturating_add(draw.vertex_offset);
            let vertices: Vec<_> = (draw.first..draw.first + draw.count).map(vertex).collect();
            for instance in draw.first_instance..draw.first_instance + draw.instance_count {
                let runs = vertices.split(|&vertex| vertex == RESTART);
                let primitives = runs.flat_map(|run| corners(topology, provoking, run));
                list.extend(primitives.map(|corners| (corners, instance)));
            }
        }
        list
    }

    fn record(&self, gpu: &Gpu, commands: &Commands) {
        if let Some(index_type) = self.index_type {
            let size = match index_type {
                vk::IndexType::UINT8_EXT => 1,
                vk::IndexType::UINT16 => 2,
                _ => 4,
            };
            let stored = self
                .indices
                .iter()
                .map(|&index| self.restart_index.filter(|_| index == RESTART).unwrap_or(index));
            let buffer = gpu
                .buffer(&Vec::from_iter(stored.flat_map(|index| index.to_le_bytes().into_iter().take(size))));
            if matches!(self.command, Command::Address | Command::AddressCount) {
                let info =
                    structure!(BindIndexBuffer3InfoKHR { address_range: range(gpu, buffer), index_type });
                call!(gpu, vkCmdBindIndexBuffer3KHR(commands.handle, &info));
            } else {
                commands.bind_indices(buffer, index_type);
            }
            if let Some(index) = self.restart_index {
                call!(gpu, vkCmdSetPrimitiveRestartIndexEXT(commands.handle, index));
            }
        }
        match self.command {
            Command::Direct => self.record_direct(commands),
            Command::Multi => self.record_multi(commands),
            Command::ByteCount | Command::AddressByteCount => self.record_byte_counts(gpu, commands),
            Command::Address => {
                // The draws are recorded twice, and the condition lets one time through.
                let address_range = range(gpu, gpu.buffer(&[0_u32]));
                for flags in [Default::default(), vk::ConditionalRenderingFlagsEXT::INVERTED] {
                    let condition = structure!(ConditionalRenderingBeginInfo2EXT { address_range, flags });
                    call!(gpu, vkCmdBeginConditionalRendering2EXT(commands.handle, &condition));
                    self.record_indirect(gpu, commands);
                    command!(commands, ext::conditional_rendering::cmd_end_conditional_rendering_ext());
                }
            }
            _ => self.record_indirect(gpu, commands),
        }
    }

    fn record_byte_counts(&self, gpu: &Gpu, commands: &Commands) {
        const SKIPPED: u32 = 8;
        const STRIDE: u32 = 12;
        for &Draw { count, instance_count, first_instance, .. } in &self.draws {
            // The bytes at the end are too few for another vertex.
            let counter = gpu.buffer(&[SKIPPED + count * STRIDE + 4]);
            if self.command == Command::ByteCount {
                command!(
                    commands,
                    ext::transform_feedback::cmd_draw_indirect_byte_count_ext(
                        instance_count,
                        first_instance,
                        counter.handle,
                        0,
                        SKIPPED,
                        STRIDE
                    )
                );
            } else {
                let info =
                    structure!(BindTransformFeedbackBuffer2InfoEXT { address_range: range(gpu, counter) });
                call!(
                    gpu,
                    vkCmdDrawIndirectByteCount2EXT(
                        commands.handle,
                        instance_count,
                        first_instance,
                        &info,
                        SKIPPED,
                        STRIDE
                    )
                );
            }
        }
    }

    fn record_direct(&self, commands: &Commands) {
        for draw in &self.draws {
            let range = draw.first..draw.first + draw.count;
            let instances = draw.first_instance..draw.first_instance + draw.instance_count;
            match self.index_type {
                Some(_) => commands.draw_indexed(range, draw.vertex_offset as i32, instances),
                None => commands.draw(range, instances),
            }
        }
    }

    fn record_indirect(&self, gpu: &Gpu, commands: &Commands) {
        let indexed = self.index_type.is_some();
        let words = |&Draw { count, instance_count, first, vertex_offset, first_instance }| match indexed {
            true => [count, instance_count, first, vertex_offset, first_instance],
            false => [count, instance_count, first, first_instance, 0],
        };
        // The draws stand in the buffer twice, so that one too many shows.
        let buffer = gpu.buffer(&Vec::from_iter(self.draws.iter().map(words)).repeat(2));
        let count = self.draws.len() as u32;
        if matches!(self.command, Command::Address | Command::AddressCount) {
            let (address_range, count_address_range) =
                (strided(gpu, buffer, 20), range(gpu, gpu.buffer(&[count])));
            let plain = structure!(DrawIndirect2InfoKHR { address_range, draw_count: count });
            let counted = structure!(DrawIndirectCount2InfoKHR {
                address_range,
                count_address_range,
                max_draw_count: 2 * count
            });
            return match (self.command, indexed) {
                (Command::Address, false) => call!(gpu, vkCmdDrawIndirect2KHR(commands.handle, &plain)),
                (Command::Address, true) => call!(gpu, vkCmdDrawIndexedIndirect2KHR(commands.handle, &plain)),
                (_, false) => call!(gpu, vkCmdDrawIndirectCount2KHR(commands.handle, &counted)),
                (_, true) => call!(gpu, vkCmdDrawIndexedIndirectCount2KHR(commands.handle, &counted)),
            };
        }
        let buffer = buffer.handle;
        if self.command == Command::Indirect {
            let draw =
                if indexed { ash::Device::cmd_draw_indexed_indirect } else { ash::Device::cmd_draw_indirect };
            return vulkan!(draw(gpu, commands.handle, buffer, 0, count, 20));
        }
        use ash::khr::draw_indirect_count::Device;
        let draw =
            if indexed { Device::cmd_draw_indexed_indirect_count } else { Device::cmd_draw_indirect_count };
        let (device, counter) = (Device::new(&gpu.instance, gpu), gpu.buffer(&[count]).handle);
        vulkan!(draw(&device, commands.handle, buffer, 0, counter, 0, 2 * count, 20));
    }

    fn record_multi(&self, commands: &Commands) {
        let Draw { instance_count, first_instance, .. } = self.draws[0];
        let words =
            Vec::from_iter(self.draws.iter().map(|draw| [draw.first, draw.count, draw.vertex_offset]));
        let (count, draws) = (words.len() as u32, words.as_ptr());
        match self.index_type {
            Some(_) => command!(
                commands,
                ext::multi_draw::cmd_draw_multi_indexed_ext(
                    count,
                    draws.cast(),
                    instance_count,
                    first_instance,
                    12,
                    ptr::null()
                )
            ),
            None => command!(
                commands,
                ext::multi_draw::cmd_draw_multi_ext(count, draws.cast(), instance_count, first_instance, 12)
            ),
        }
    }
}

/// Adds an instance's [`Vertex`] to each vertex. The blend shows order in colour and counts layers in alpha.
fn layered() -> Graphics<'static> {
    let vertex = Shader::vertex(
        "layout(location = 0) in vec4 position;
        layout(location = 1) in vec4 tint;
        layout(location = 2) in vec4 shift;
        layout(location = 3) in vec4 more_tint;
        layout(location = 0) out vec4 color;
        void main() {
            gl_Position = position + shift;
            gl_PointSize = 1.0;
            color = tint + more_tint;
        }",
    );
    let mut graphics =
        Graphics::new([vertex, flat_fragment("vec4(gl_FrontFacing ? color.rgb : -color.rgb, 0.75)")]);
    let rates = [vk::VertexInputRate::VERTEX, vk::VertexInputRate::INSTANCE];
    graphics.vertex_buffers = rates.map(|rate| VertexBuffer::floats(rate, &[4, 4])).into();
    let blend = harness::ALPHA_BLEND.dst_color_blend_factor(vk::BlendFactor::SRC_ALPHA);
    graphics.blend = vec![blend.dst_alpha_blend_factor(vk::BlendFactor::ONE)];
    graphics
}

#[test]
fn random_large_draws_equal_the_plain_lists_of_the_equations() {
    let gpu = gpu_with(&[
        ADDRESS_COMMANDS,
        CONDITIONAL_RENDERING,
        DRAW_INDIRECT_COUNT,
        INDEX_TYPE_UINT8,
        LIST_RESTART,
        MULTI_DRAW,
        PROVOKING_VERTEX,
        RESTART_INDEX,
        TRANSFORM_FEEDBACK,
    ]);
    let canvas = Canvas::on(gpu, 128, |target| target.color = vk::Format::R16G16B16A16_SFLOAT);
    let gpu = &canvas.gpu;
    let mut random = Rng::with_seed(1);
    // A random walk that now and then leaves the target.
    let mut point = [64.0; 2];
    let mut next_vertex = |number| {
        point = point.map(|pixels: f32| (pixels + random.i32(-48..=48) as f32 / 16.0).clamp(-4.0, 132.0));
        canvas.vertex(point, 0.5, numbered(number))
    };
    let vertices: Vec<_> = (0..VERTICES).map(&mut next_vertex).collect();
    let instance = |number: f32| [[number / 32.0, -number / 64.0, 0.0, 0.0], [number / 8.0, 0.0, 0.0, 0.0]];
    let instances: Vec<Vertex> = (0..INSTANCES).map(|number| instance(number as f32)).collect();
    let (vertex_buffer, instance_buffer) = (gpu.buffer(&vertices), gpu.buffer(&instances));

    let picture = |pipeline: &Pipeline, vertices: Buffer, draw: &dyn Fn(&Commands)| {
        canvas.render(|commands| {
            commands.bind(pipeline);
            commands.bind_vertices(0, vertices);
            commands.bind_vertices(1, instance_buffer);
            draw(commands);
        });
        gpu.download::<[u16; 4]>(&canvas.target.attachments[0], 0)
    };

    let (mut faults, list_buffer) = (Vec::new(), gpu.buffer(&vec![vertices[0]; 8 * VERTICES as usize]));
    let plain_pipelines = [Topology::POINT_LIST, Topology::LINE_LIST, Topology::TRIANGLE_LIST]
        .map(|topology| (topology, canvas.pipeline(&Graphics { topology, ..layered() })));
    let index_types = [vk::IndexType::UINT8_EXT, vk::IndexType::UINT16, vk::IndexType::UINT32];
    let indexed = index_types.map(|index_type| [(Some(index_type), false), (Some(index_type), true)]);
    for topology in TOPOLOGIES {
        let (_, plain) = plain_pipelines.iter().find(|(list, _)| *list == list_of(topology)).unwrap();
        for &(index_type, restart) in [(None, false)].iter().chain(indexed.as_flattened()) {
            let provoking = [Provoking::FIRST_VERTEX, Provoking::LAST_VERTEX][random.usize(..2)];
            let (graphics, mut state) = (layered(), provoking_state(provoking));
            let rasterization = graphics.rasterization.push_next(&mut state);
            let pipeline = canvas.pipeline(&Graphics {
                topology,
                primitive_restart: restart,
                rasterization,
                ..graphics
            });

            let kinds = [
                Command::Direct,
                Command::Indirect,
                Command::IndirectCount,
                Command::Multi,
                Command::Address,
                Command::AddressCount,
            ];
            let mut chosen = random.choose_multiple(kinds, 3);
            chosen.extend(
                random
                    .choice([Command::ByteCount, Command::AddressByteCount])
                    .filter(|_| index_type.is_none()),
            );
            for command in chosen {
                let case = RandomDraws::new(&mut random, command, index_type, restart);
                let found = picture(&pipeline, vertex_buffer, &|commands| case.record(gpu, commands));

                // The first instance adds nothing, so the list is drawn as that one.
                let mut list = Vec::new();
                for (corners, instance) in case.plain_list(topology, provoking) {
                    let flat =
                        corners[if provoking == Provoking::LAST_VERTEX { corners.len() - 1 } else { 0 }];
                    let sum = |vertex: u32, part: usize| {
                        let (vertex, instance) = (vertices[vertex as usize], instances[instance as usize]);
                        [0, 1, 2, 3].map(|axis| vertex[part][axis] + instance[part][axis])
                    };
                    list.extend(corners.iter().map(|&corner| [sum(corner, 0), sum(flat, 1)]));
                }
                gpu.write(list_buffer, &list);
                let expected =
                    picture(plain, list_buffer, &|commands| commands.draw(0..list.len() as u32, 0..1));

                let what =
                    format!("{topology:?}, {provoking:?}, {index_type:?}, restart {restart}, {command:?}");
                let drawn = expected.iter().filter(|pixel| pixel[3] != 0).count();
                assert!(drawn > 50, "{what}: only {drawn} pixels were drawn");
                let wrong = found.iter().zip(&expected).filter(|(found, expected)| found != expected).count();
                if wrong > 0 {
                    faults.push(format!("{what}: {wrong} pixels differ, {:?}", case.draws));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{} pictures differ:\n{}", faults.len(), faults.join("\n"));
}
