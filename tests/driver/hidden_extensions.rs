//! `LAPILLI_HIDE`: extensions that the device leaves out.

use std::collections::BTreeSet;
use std::ffi::CStr;

use ash::{ext, khr, vk};
use harness::{Gpu, Options, vulkan};

use crate::support::{self, in_child};

fn options<'a>() -> Options<'a> {
    support::select_driver();
    Options { version: vk::API_VERSION_1_3, ..Options::default() }
}

fn listed(gpu: &Gpu) -> BTreeSet<String> {
    let extensions = vulkan!(gpu.instance.enumerate_device_extension_properties(gpu.physical)).unwrap();
    extensions.iter().map(|each| each.extension_name_as_c_str().unwrap().to_str().unwrap().into()).collect()
}

fn features<T: vk::ExtendsPhysicalDeviceFeatures2>(gpu: &Gpu, mut structure: T) -> T {
    let mut head = vk::PhysicalDeviceFeatures2::default().push_next(&mut structure);
    vulkan!(gpu.instance.get_physical_device_features2(gpu.physical, &mut head));
    structure
}

fn has_command(gpu: &Gpu, name: &CStr) -> bool {
    vulkan!(gpu.instance.get_device_proc_addr(gpu.handle(), name.as_ptr())).is_some()
}

#[test]
fn the_list_loses_what_is_named_and_what_depends_on_it_and_nothing_else() {
    let list_with = |value: &str| {
        let printed = in_child(&[("LAPILLI_HIDE", value)], || {
            listed(&Gpu::new(options())).iter().for_each(|name| println!("{name}"));
        });
        (BTreeSet::from_iter(printed.stdout.lines().map(String::from)), printed.stderr)
    };
    let (all, _) = list_with("");
    let cases: [(&str, &[&str]); 7] = [
        (" , ", &[]),
        ("VK_KHR_internally_synchronized_queues", &["VK_KHR_internally_synchronized_queues"]),
        (" vk_ext_mesh_shader , VK_EXT_MULTI_DRAW,", &["VK_EXT_mesh_shader", "VK_EXT_multi_draw"]),
        (
            "VK_KHR_pipeline_library",
            &[
                "VK_KHR_pipeline_library",
                "VK_EXT_graphics_pipeline_library",
                "VK_EXT_pipeline_library_group_handles",
            ],
        ),
        ("VK_KHR_robustness2", &["VK_KHR_robustness2", "VK_EXT_robustness2"]),
        // Vulkan 1.3 stands in for it in those that depend on it.
        ("VK_KHR_dynamic_rendering", &["VK_KHR_dynamic_rendering"]),
        (
            "VK_KHR_swapchain",
            &[
                "VK_KHR_swapchain",
                "VK_KHR_incremental_present",
                "VK_KHR_swapchain_mutable_format",
                "VK_EXT_swapchain_maintenance1",
                "VK_KHR_swapchain_maintenance1",
                "VK_KHR_present_id2",
                "VK_KHR_present_wait2",
                "VK_KHR_present_mode_fifo_latest_ready",
                "VK_EXT_hdr_metadata",
                "VK_EXT_multisampled_render_to_swapchain",
            ],
        ),
    ];
    for (value, gone) in cases {
        let (left, stderr) = list_with(value);
        let missing = BTreeSet::from_iter(all.symmetric_difference(&left).map(String::as_str));
        assert_eq!((missing, &*stderr), (gone.iter().copied().collect(), ""), "{value}");
    }
    let (left, stderr) = list_with("VK_EXT_typo,VK_EXT_multi_draw,VK_KHR_surface");
    assert_eq!(Vec::from_iter(all.difference(&left)), ["VK_EXT_multi_draw"]);
    assert!(stderr.lines().count() == 1 && stderr.contains("VK_EXT_typo"), "{stderr}");
    assert!(list_with(&Vec::from_iter(all).join(",")).0.is_empty());
}

#[test]
fn a_hidden_extension_has_no_features_properties_or_commands_and_cannot_be_enabled() {
    let answers = |value: &str| {
        let printed = in_child(&[("LAPILLI_HIDE", value)], || {
            let gpu = Gpu::new(options());
            let mut feedback = features(&gpu, vk::PhysicalDeviceTransformFeedbackFeaturesEXT::default());
            let generated = features(&gpu, vk::PhysicalDevicePrimitivesGeneratedQueryFeaturesEXT::default());
            let dynamic = features(&gpu, vk::PhysicalDeviceExtendedDynamicState3FeaturesEXT::default());
            let mut limits = vk::PhysicalDeviceTransformFeedbackPropertiesEXT::default();
            let mut head = vk::PhysicalDeviceProperties2::default().push_next(&mut limits);
            vulkan!(gpu.instance.get_physical_device_properties2(gpu.physical, &mut head));
            assert_eq!(dynamic.extended_dynamic_state3_polygon_mode, vk::TRUE);
            assert!(!has_command(&gpu, c"vkCmdBeginTransformFeedbackEXT"));
            let offers = [
                feedback.transform_feedback,
                feedback.geometry_streams,
                generated.primitives_generated_query,
                dynamic.extended_dynamic_state3_rasterization_stream,
                limits.transform_feedback_draw,
            ];
            let by_name =
                Gpu::try_new(Options { device_extensions: &[ext::transform_feedback::NAME], ..options() });
            let by_name = by_name.map(|gpu| has_command(&gpu, c"vkCmdBeginTransformFeedbackEXT"));
            feedback.transform_feedback = vk::TRUE;
            let by_feature = Gpu::try_new(Options { more_features: vec![&mut feedback], ..options() });
            print!("{offers:?} {by_name:?} {:?}", by_feature.map(drop));
        });
        printed.stdout
    };
    assert_eq!(answers("VK_EXT_mesh_shader"), "[1, 1, 1, 1, 1] Ok(true) Ok(())");
    assert_eq!(
        answers("VK_EXT_transform_feedback"),
        "[0, 0, 0, 0, 0] Err(ERROR_EXTENSION_NOT_PRESENT) Err(ERROR_FEATURE_NOT_PRESENT)"
    );
}

#[test]
fn a_promoted_extension_takes_its_optional_features_and_leaves_what_the_version_requires() {
    let value = "VK_KHR_dynamic_rendering,VK_KHR_shader_float16_int8,VK_EXT_descriptor_indexing";
    in_child(&[("LAPILLI_HIDE", value)], || {
        let mut rendering = vk::PhysicalDeviceVulkan13Features::default().dynamic_rendering(true);
        let gpu = Gpu::new(Options { more_features: vec![&mut rendering], ..options() });
        assert!(has_command(&gpu, c"vkCmdBeginRendering") && !has_command(&gpu, c"vkCmdBeginRenderingKHR"));
        let by_name =
            Gpu::try_new(Options { device_extensions: &[khr::dynamic_rendering::NAME], ..options() });
        assert_eq!(by_name.err(), Some(vk::Result::ERROR_EXTENSION_NOT_PRESENT));

        let version = features(&gpu, vk::PhysicalDeviceVulkan12Features::default());
        let part = features(&gpu, vk::PhysicalDeviceShaderFloat16Int8Features::default());
        let optional = [
            version.shader_float16,
            part.shader_float16,
            version.descriptor_indexing,
            version.runtime_descriptor_array,
        ];
        let required = [
            version.shader_int8,
            part.shader_int8,
            version.shader_uniform_texel_buffer_array_dynamic_indexing,
        ];
        assert_eq!((optional, required), ([vk::FALSE; 4], [vk::TRUE; 3]));
    });
}
