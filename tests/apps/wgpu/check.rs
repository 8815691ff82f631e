//! Draws and computes with wgpu from crates.io, and checks every pixel and number.

use wgpu::util::{BufferInitDescriptor, DeviceExt};
use wgpu::{BindingResource, BufferUsages, TextureUsages};

const SIDE: u32 = 64;
const FORMAT: wgpu::TextureFormat = wgpu::TextureFormat::Rgba8Unorm;
const TEXELS: [[u8; 4]; 4] = [[255, 0, 0, 255], [0, 255, 0, 255], [0, 0, 255, 255], [255; 4]];

struct Gpu {
    device: wgpu::Device,
    queue: wgpu::Queue,
    module: wgpu::ShaderModule,
}

impl Gpu {
    fn texture(&self, side: u32, sample_count: u32, usage: TextureUsages) -> wgpu::Texture {
        self.device.create_texture(&wgpu::TextureDescriptor {
            label: None,
            size: wgpu::Extent3d { width: side, height: side, depth_or_array_layers: 1 },
            mip_level_count: 1,
            sample_count,
            dimension: wgpu::TextureDimension::D2,
            format: FORMAT,
            usage,
            view_formats: &[],
        })
    }

    fn group(
        &self,
        layout: wgpu::BindGroupLayout,
        resources: Vec<(u32, BindingResource)>,
    ) -> wgpu::BindGroup {
        let entries =
            resources.into_iter().map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource });
        let entries = &Vec::from_iter(entries);
        self.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout: &layout, entries })
    }

    /// Runs the commands of `record`, and returns the `size` bytes that they leave in its buffer.
    fn run(&self, size: u32, record: impl FnOnce(&mut wgpu::CommandEncoder, &wgpu::Buffer)) -> Vec<u8> {
        let result = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: size.into(),
            usage: BufferUsages::COPY_DST | BufferUsages::MAP_READ,
            mapped_at_creation: false,
        });
        let mut encoder = self.device.create_command_encoder(&Default::default());
        record(&mut encoder, &result);
        self.queue.submit([encoder.finish()]);
        result.map_async(wgpu::MapMode::Read, .., Result::unwrap);
        self.device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
        result.get_mapped_range(..).to_vec()
    }

    fn check_frame(&self) {
        let rows = |bytes| wgpu::TexelCopyBufferLayout { bytes_per_row: Some(bytes), ..Default::default() };
        let view = |texture: &wgpu::Texture| texture.create_view(&Default::default());
        let picture = self.texture(2, 1, TextureUsages::TEXTURE_BINDING | TextureUsages::COPY_DST);
        self.queue.write_texture(picture.as_image_copy(), TEXELS.as_flattened(), rows(8), picture.size());
        let samples = self.texture(SIDE, 4, TextureUsages::RENDER_ATTACHMENT);
        let frame = self.texture(SIDE, 1, TextureUsages::RENDER_ATTACHMENT | TextureUsages::COPY_SRC);
        let pipeline = self.device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            layout: None,
            vertex: wgpu::VertexState {
                module: &self.module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &[],
            },
            primitive: Default::default(),
            depth_stencil: None,
            multisample: wgpu::MultisampleState { count: 4, ..Default::default() },
            fragment: Some(wgpu::FragmentState {
                module: &self.module,
                entry_point: None,
                compilation_options: Default::default(),
                targets: &[Some(FORMAT.into())],
            }),
            multiview: None,
            cache: None,
        });
        let (picture, sampler) = (view(&picture), self.device.create_sampler(&Default::default()));
        let resources =
            vec![(0, BindingResource::TextureView(&picture)), (1, BindingResource::Sampler(&sampler))];
        let group = self.group(pipeline.get_bind_group_layout(0), resources);

        let pixels = self.run(4 * SIDE * SIDE, |encoder, buffer| {
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                    view: &view(&samples),
                    depth_slice: None,
                    resolve_target: Some(&view(&frame)),
                    ops: Default::default(),
                })],
                ..Default::default()
            });
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &group, &[]);
            pass.draw(0..3, 0..1);
            drop(pass);
            let destination = wgpu::TexelCopyBufferInfo { buffer, layout: rows(4 * SIDE) };
            encoder.copy_texture_to_buffer(frame.as_image_copy(), destination, frame.size());
        });
        for (index, found) in (0..).zip(pixels.chunks(4)) {
            let (x, y) = (index % SIDE, index / SIDE);
            // The long edge runs through the centres of its pixels, so it covers half of their samples.
            let covered = (SIDE as f32 - 0.5 - (x + y) as f32).clamp(0.0, 1.0);
            let texel = TEXELS[(x / 16 % 2 + 2 * (y / 16 % 2)) as usize];
            let is_near =
                |(&got, level): (&u8, u8)| (f32::from(got) - covered * f32::from(level)).abs() <= 1.0;
            assert!(found.iter().zip(texel).all(is_near), "({x}, {y}) is {found:?}");
        }
    }

    fn check_sums(&self) {
        const COUNT: u32 = 4096;
        let numbers = self.device.create_buffer_init(&BufferInitDescriptor {
            label: None,
            contents: &Vec::from_iter((0..COUNT).flat_map(u32::to_ne_bytes)),
            usage: BufferUsages::STORAGE | BufferUsages::COPY_SRC,
        });
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &self.module,
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let group = self.group(pipeline.get_bind_group_layout(0), vec![(2, numbers.as_entire_binding())]);
        let sums = self.run(4 * COUNT, |encoder, buffer| {
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &group, &[]);
            pass.dispatch_workgroups(COUNT / 64, 1, 1);
            drop(pass);
            encoder.copy_buffer_to_buffer(&numbers, 0, buffer, 0, None);
        });
        let expected = (0..COUNT).map(|index| (index / 64 * 64..=index).sum());
        assert!(expected.flat_map(u32::to_ne_bytes).eq(sums), "the sums are wrong");
    }
}

fn main() {
    // The flags in the environment include the one that shows drivers that Khronos has not certified.
    let instance = wgpu::Instance::new(&wgpu::InstanceDescriptor::from_env_or_default());
    let adapter =
        pollster::block_on(instance.request_adapter(&Default::default())).expect("wgpu finds no adapter");
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default())).unwrap();
    let module = device.create_shader_module(wgpu::include_wgsl!("shaders.wgsl"));
    let gpu = Gpu { device, queue, module };
    gpu.check_frame();
    gpu.check_sums();
    println!("right on {}", adapter.get_info().name);
}
