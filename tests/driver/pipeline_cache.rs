//! Pipeline caches and their data.

use std::ptr;

use ash::vk;
use harness::{Graphics, vulkan};

use crate::support::canvas::{Canvas, flat};
use crate::support::{self, GREEN};

/// Draws through a cache that starts from `initial`, and returns the cache's data.
fn draw_with_cache(canvas: &Canvas, initial: &[u8]) -> Vec<u8> {
    let gpu = &canvas.gpu;
    let create = |data| {
        gpu.own(vulkan!(
            gpu.create_pipeline_cache(&vk::PipelineCacheCreateInfo::default().initial_data(data), None)
        ))
    };
    let (cache, merged) = (create(initial), create(&[]));
    canvas.paint(&Graphics { cache, ..flat() }, &canvas.everything(0.0, GREEN));
    canvas.expect(|_, _| GREEN);
    vulkan!(gpu.merge_pipeline_caches(merged, &[cache])).unwrap();
    vulkan!(gpu.get_pipeline_cache_data(merged)).unwrap()
}

#[test]
fn the_data_starts_with_the_devices_header_and_is_taken_back() {
    let canvas = Canvas::new(4);
    let data = draw_with_cache(&canvas, &[]);
    let properties = canvas.gpu.properties;
    let words = [32, 1, properties.vendor_id, properties.device_id].map(u32::to_le_bytes);
    assert_eq!(data[..32], [words.as_flattened(), &properties.pipeline_cache_uuid].concat());
    assert_eq!(draw_with_cache(&canvas, &data)[..32], data[..32]);
}

#[test]
fn data_that_is_foreign_or_cut_short_is_ignored() {
    let canvas = Canvas::new(4);
    let data = draw_with_cache(&canvas, &[]);
    let mut foreign = data.clone();
    foreign[20] ^= 1;
    for initial in [&foreign[..], &data[..10], &[0xff; 100]] {
        assert_eq!(draw_with_cache(&canvas, initial)[..32], data[..32]);
    }
}

#[test]
fn too_little_room_for_the_header_gets_nothing() {
    let gpu = support::gpu();
    let cache = gpu.own(vulkan!(gpu.create_pipeline_cache(&Default::default(), None)));
    let (mut room, mut size) = ([7u8; 32], 31);
    let result = vulkan!((gpu.fp_v1_0().get_pipeline_cache_data)(
        gpu.handle(),
        cache,
        &mut size,
        ptr::from_mut(&mut room).cast()
    ));
    assert_eq!((result, size, room), (vk::Result::INCOMPLETE, 0, [7; 32]));
}
