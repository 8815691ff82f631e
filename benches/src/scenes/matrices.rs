//! Products of cooperative matrices. `docs/compiler.md` says how to time OpenBLAS on the same one.

use ash::vk::{self, ComponentTypeKHR as Component};
use fastrand::Rng;
use harness::matrices::{self, TiledProduct};
use harness::{Binding, Gpu, vulkan};

use super::{Measurement, Output, time_frames};
use crate::settings::Settings;

const SIZE: u32 = 1024;

/// The rows and the columns of the result that one subgroup takes.
const SHARE: [u32; 2] = [32, 64];
const SUBGROUPS: u32 = 4;

/// The product of two 1024² matrices of singles.
pub fn singles(settings: &Settings) -> Measurement {
    product(settings, Component::FLOAT32)
}

/// The product of two 1024² matrices of halves, which is summed in singles.
pub fn halves(settings: &Settings) -> Measurement {
    product(settings, Component::FLOAT16)
}

/// Whether a device multiplies matrices of singles. Most multiply only halves.
pub fn has_singles(gpu: &Gpu) -> bool {
    first_product(gpu, Component::FLOAT32).is_some()
}

fn first_product(gpu: &Gpu, factors: Component) -> Option<vk::CooperativeMatrixPropertiesKHR<'_>> {
    let wanted = [factors, factors, Component::FLOAT32, Component::FLOAT32];
    matrices::products(gpu)
        .into_iter()
        .find(|one| [one.a_type, one.b_type, one.c_type, one.result_type] == wanted)
}

/// Times a product whose three matrices are stored by rows, with no padding, and which uses no workgroup memory.
fn product(settings: &Settings, factors: Component) -> Measurement {
    let (gpu, mut random) = (matrices::gpu(matrices::options()), Rng::with_seed(14));
    let product = first_product(&gpu, factors).expect("the device has no such product");
    let mut subgroups = vk::PhysicalDeviceSubgroupProperties::default();
    let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut subgroups);
    vulkan!(gpu.instance.get_physical_device_properties2(gpu.physical, &mut properties));

    // Each number has either sign and a magnitude from one half to one.
    let [a, b] = [(); 2].map(|()| match factors {
        Component::FLOAT16 => {
            gpu.buffer(&Vec::from_iter((0..SIZE * SIZE).map(|_| random.u16(..) & 0x83ff | 0x3800)))
        }
        _ => {
            gpu.buffer(&Vec::from_iter((0..SIZE * SIZE).map(|_| random.u32(..) & 0x807f_ffff | 0x3f00_0000)))
        }
    });
    let result = gpu.buffer(&vec![0f32; (SIZE * SIZE) as usize]);
    let (tiles, invocations) =
        ([SHARE[0] / product.m_size, SHARE[1] / product.n_size], SUBGROUPS * subgroups.subgroup_size);
    let shader = TiledProduct { product, column_major: [false; 3], tiles, invocations }.shader();
    let pipeline = gpu.compute(shader, &[gpu.set(&[a, b, result].map(Binding::storage))]);
    let milliseconds = time_frames(&gpu, settings, |commands| {
        vulkan!(gpu.cmd_fill_buffer(commands.handle, result.handle, 0, vk::WHOLE_SIZE, 0));
        commands.barrier();
        commands.bind(&pipeline);
        commands.push(&pipeline, &[SIZE; 3]);
        commands.dispatch([SIZE / SHARE[0] / SUBGROUPS, SIZE / SHARE[1], 1]);
    });
    Measurement { milliseconds, output: Output { width: 0, words: gpu.read(result) } }
}
