//! Pipelines that are made from the binaries of others, and binaries that are turned down.

use std::ffi::c_void;
use std::ptr::{null, null_mut};

use harness::extensions::PIPELINE_BINARY;
use harness::{Gpu, Graphics};

use crate::support::canvas::{Canvas, flat, flat_fragment, shaded};
use crate::support::newer::{call, next, structure, vk};
use crate::support::{GREEN, RED, in_child};

/// The key and the data of a binary, as an application stores them.
type Stored = (vk::PipelineBinaryKeyKHR<'static>, Vec<u8>);

fn create(
    gpu: &Gpu,
    info: &vk::PipelineBinaryCreateInfoKHR,
    room: u32,
) -> (vk::Result, Vec<vk::PipelineBinaryKHR>) {
    let mut handles = vec![vk::Handle::from_raw(1); room as usize];
    let mut output = structure!(PipelineBinaryHandlesInfoKHR {
        pipeline_binary_count: room,
        p_pipeline_binaries: handles.as_mut_ptr()
    });
    let result = call!(gpu, vkCreatePipelineBinariesKHR(gpu.handle(), info, null::<c_void>(), &mut output) -> vk::Result);
    handles.truncate(output.pipeline_binary_count as usize);
    (result, handles)
}

fn destroy(gpu: &Gpu, binaries: Vec<vk::PipelineBinaryKHR>) {
    for binary in binaries {
        call!(gpu, vkDestroyPipelineBinaryKHR(gpu.handle(), binary, null::<c_void>()));
    }
}

/// Makes a pipeline that captures its data, and gives what an application would store of it.
fn capture(canvas: &Canvas, graphics: &Graphics) -> Vec<Stored> {
    let gpu = &canvas.gpu;
    let pipeline = gpu.graphics_with(&canvas.target, graphics, |info| {
        let mut flags = vk::PipelineCreateFlags2CreateInfoKHR::default()
            .flags(vk::PIPELINE_CREATE_2_CAPTURE_DATA_BIT_KHR);
        gpu.create_graphics(graphics.cache, &info.push_next(&mut flags))
    });
    let info = structure!(PipelineBinaryCreateInfoKHR { pipeline: pipeline.handle });
    let (result, first) = create(gpu, &info, 1);
    assert_eq!((result, first.len()), (vk::Result::INCOMPLETE, 1));
    destroy(gpu, first);
    let (result, binaries) = create(gpu, &info, 5);
    assert_eq!((result, binaries.len()), (vk::Result::SUCCESS, 2));
    let released = structure!(ReleaseCapturedPipelineDataInfoKHR { pipeline: pipeline.handle });
    call!(gpu, vkReleaseCapturedPipelineDataKHR(gpu.handle(), &released, null::<c_void>()) -> vk::Result)
        .result()
        .unwrap();
    let stored = Vec::from_iter(binaries.iter().map(|&pipeline_binary| {
        let info = structure!(PipelineBinaryDataInfoKHR { pipeline_binary });
        let (mut key, mut size, mut data) = (structure!(PipelineBinaryKeyKHR {}), 1_usize, vec![0_u8]);
        for expected in [vk::ERROR_NOT_ENOUGH_SPACE_KHR, vk::Result::SUCCESS] {
            let result = call!(gpu, vkGetPipelineBinaryDataKHR(gpu.handle(), &info, &mut key, &mut size, data.as_mut_ptr()) -> vk::Result);
            assert_eq!(result, expected);
            data.resize(size, 0);
        }
        (key, data)
    }));
    destroy(gpu, binaries);
    stored
}

fn restore(gpu: &Gpu, stored: &[Stored]) -> (vk::Result, Vec<vk::PipelineBinaryKHR>) {
    let keys = Vec::from_iter(stored.iter().map(|(key, _)| *key));
    let data = Vec::from_iter(stored.iter().map(|(_, data)| vk::PipelineBinaryDataKHR {
        data_size: data.len(),
        p_data: data.as_ptr().cast_mut().cast(),
    }));
    let binary_count = stored.len() as u32;
    let all = vk::PipelineBinaryKeysAndDataKHR {
        binary_count,
        p_pipeline_binary_keys: keys.as_ptr(),
        p_pipeline_binary_data: data.as_ptr(),
    };
    create(gpu, &structure!(PipelineBinaryCreateInfoKHR { p_keys_and_data_info: &all }), binary_count)
}

#[test]
fn a_pipeline_on_another_device_has_the_shaders_of_its_binaries_and_not_of_its_modules() {
    let stored = capture(&Canvas::using(&[PIPELINE_BINARY], 4), &shaded(flat_fragment("color.grba")));
    let canvas = Canvas::using(&[PIPELINE_BINARY], 4);
    let (result, binaries) = restore(&canvas.gpu, &stored);
    assert_eq!(result, vk::Result::SUCCESS);
    let given = structure!(PipelineBinaryInfoKHR { binary_count: 2, p_pipeline_binaries: binaries.as_ptr() });
    let pipeline = canvas.gpu.graphics_with(&canvas.target, &flat(), |info| {
        canvas.gpu.create_graphics(
            vk::PipelineCache::null(),
            &vk::GraphicsPipelineCreateInfo { p_next: next(&given), ..info },
        )
    });
    destroy(&canvas.gpu, binaries);
    canvas.render(|commands| canvas.draw(commands, &pipeline, &canvas.everything(0.0, RED)));
    canvas.expect(|_, _| GREEN);
}

#[test]
fn keys_are_equal_just_where_the_code_is() {
    let canvas = Canvas::using(&[PIPELINE_BINARY], 4);
    let (gpu, both) = (&canvas.gpu, [flat(), shaded(flat_fragment("color.grba"))]);
    let [first, second] = both.each_ref().map(|graphics| capture(&canvas, graphics));
    assert_eq!([0, 1].map(|stage| first[stage].0.key == second[stage].0.key), [true, false]);
    let keys = [&both[0], &both[1], &both[0]].map(|graphics| {
        let mut key = structure!(PipelineBinaryKeyKHR {});
        gpu.graphics_with(&canvas.target, graphics, |info| {
            let mut described = structure!(PipelineCreateInfoKHR {});
            described.header.p_next = next(&info).cast_mut().cast();
            call!(gpu, vkGetPipelineKeyKHR(gpu.handle(), &described, &mut key) -> vk::Result)
                .result()
                .unwrap();
            vk::Pipeline::null()
        });
        key.key
    });
    assert!(keys[0] == keys[2] && keys[0] != keys[1]);
    let mut global = structure!(PipelineBinaryKeyKHR {});
    call!(gpu, vkGetPipelineKeyKHR(gpu.handle(), null_mut::<c_void>(), &mut global) -> vk::Result)
        .result()
        .unwrap();
    assert!(global.key_size > 0 && !keys.contains(&global.key));
}

#[test]
fn a_binary_that_is_damaged_or_of_another_build_is_turned_down_in_one_line() {
    let printed = in_child(&[], || {
        let canvas = Canvas::using(&[PIPELINE_BINARY], 4);
        let stored = capture(&canvas, &flat());
        let changes: [fn(&mut Stored); 5] = [
            |(_, data)| data[0] ^= 1,
            |(_, data)| data.clear(),
            |(_, data)| data[100] ^= 1,
            |(_, data)| _ = data.pop(),
            |(key, _)| key.key_size = 1000,
        ];
        for change in changes {
            let mut changed = stored.clone();
            change(&mut changed[0]);
            let (result, binaries) = restore(&canvas.gpu, &changed);
            assert_eq!(result, vk::Result::ERROR_INITIALIZATION_FAILED);
            assert_eq!([0, 1].map(|index| vk::Handle::is_null(binaries[index])), [true, false]);
            destroy(&canvas.gpu, binaries);
        }
    });
    let count = |text| printed.stderr.matches(text).count();
    assert_eq!(
        [count("this build did not make it"), count("does not match its key"), count("\n")],
        [2, 3, 5]
    );
}
