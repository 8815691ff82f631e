//! Who may use a surface: one swapchain for each window, and no surface of another driver.

use std::process::Command;
use std::{env, fs, mem, ptr};

use ash::khr::{display, get_surface_capabilities2, surface, swapchain, wayland_surface};
use ash::vk::{self, Handle, PresentModeKHR as Mode};
use harness::{Gpu, Options, vulkan};

use crate::support::compositor::Weston;
use crate::support::display::{Window, Xvfb};
use crate::support::presenter::{
    Presenter, assert_comes_to_show, headless, picture, presenting_gpu, xcb, xlib,
};
use crate::support::{self, in_child};

const SIZE: [u32; 2] = [24, 16];
const NONE: vk::SwapchainKHR = vk::SwapchainKHR::null();
const IN_USE: Result<vk::SwapchainKHR, vk::Result> = Err(vk::Result::ERROR_NATIVE_WINDOW_IN_USE_KHR);

/// `first` and `second` stand for one window, and `other` for another. They may be the same surface.
fn assert_one_swapchain_at_a_time(first: &Presenter, second: &Presenter, other: &Presenter) {
    let create = |presenter: &Presenter, old| presenter.create(SIZE, Mode::FIFO, old);
    let original = create(first, NONE).unwrap();
    // A refusal must not free the window either.
    assert_eq!([create(first, NONE), create(second, NONE), create(second, NONE)], [IN_USE; 3]);
    other.destroy(create(other, NONE).unwrap());

    let successor = create(first, original).unwrap();
    assert_eq!(create(second, NONE), IN_USE);
    first.destroy(original);
    assert_eq!(create(second, NONE), IN_USE, "the retired swapchain took the window with it");

    // A retired swapchain does not hold the window.
    let last = create(first, successor).unwrap();
    first.destroy(last);
    second.destroy(create(second, NONE).unwrap());
    first.destroy(successor);
}

#[test]
fn an_x11_window_has_one_swapchain_through_any_surface_connection_or_instance() {
    let servers = [Xvfb::start(&[]), Xvfb::start(&[])];
    let [window, twin] = servers.each_ref().map(|server| Window::open(server, SIZE));
    assert_eq!(window.id, twin.id, "the two servers count alike");
    let neighbour = Window::open(&servers[0], SIZE);
    let mut visitor = Window::open(&servers[0], SIZE);
    visitor.id = window.id;

    let [gpu, second_gpu] = [presenting_gpu(true), presenting_gpu(true)];
    let first = Presenter::new(&gpu, xcb(&gpu, &window));
    let others = [&twin, &neighbour].map(|other| Presenter::new(&gpu, xcb(&gpu, other)));
    let seconds = [
        Presenter::new(&gpu, xlib(&gpu, &window)),
        Presenter::new(&gpu, xcb(&gpu, &visitor)),
        Presenter::new(&second_gpu, xlib(&second_gpu, &window)),
    ];
    for (second, other) in seconds.iter().zip(others.iter().cycle()) {
        assert_one_swapchain_at_a_time(&first, second, other);
    }
}

#[test]
fn a_refused_swapchain_leaves_the_first_working_and_a_failed_one_frees_the_window() {
    let server = Xvfb::start(&[]);
    let (window, gpu) = (Window::open(&server, SIZE), presenting_gpu(true));
    let mut presenter = Presenter::new(&gpu, xcb(&gpu, &window));
    presenter.fit(SIZE, Mode::FIFO);
    assert_eq!(presenter.create(SIZE, Mode::FIFO, NONE), IN_USE);
    assert_eq!(presenter.present(&picture(SIZE, 1), Default::default()), Ok(false));
    assert_comes_to_show(&window, &picture(SIZE, 1));

    let format = mem::replace(&mut presenter.format, vk::Format::R8_UNORM);
    assert_eq!(
        presenter.create(SIZE, Mode::FIFO, presenter.swapchain),
        Err(vk::Result::ERROR_INITIALIZATION_FAILED)
    );
    presenter.format = format;
    presenter.destroy(presenter.create(SIZE, Mode::FIFO, NONE).unwrap());
}

#[test]
fn a_wayland_surface_has_one_swapchain() {
    let (weston, gpu) = (Weston::start(), presenting_gpu(true));
    let (native, other) = (weston.surface(), weston.surface());
    let [first, second, other] = [native, native, other].map(|native| {
        let info = vk::WaylandSurfaceCreateInfoKHR::default().display(weston.display).surface(native);
        let surfaces = wayland_surface::Instance::new(&gpu.entry, &gpu.instance);
        Presenter::new(&gpu, vulkan!(surfaces.create_wayland_surface(&info, None)).unwrap())
    });
    assert_one_swapchain_at_a_time(&first, &second, &other);
}

#[test]
fn each_headless_surface_is_a_window_of_its_own() {
    let gpu = presenting_gpu(true);
    let [first, other] = [(); 2].map(|()| Presenter::new(&gpu, headless(&gpu)));
    assert_one_swapchain_at_a_time(&first, &first, &other);
}

/// A driver that adds its instance extensions to the loader's list, and then finds no hardware.
const OTHER_DRIVER: &str = r#"
    #include <string.h>
    #include <vulkan/vulkan.h>
    static VkResult refuse(void) { return VK_ERROR_INCOMPATIBLE_DRIVER; }
    static VkResult list(const char *layer, uint32_t *count, VkExtensionProperties *output) {
        static const VkExtensionProperties all[] = {{"VK_KHR_display", 1}, {"VK_GOOGLE_surfaceless_query", 1}};
        if (output) memcpy(output, all, sizeof all);
        *count = 2;
        return VK_SUCCESS;
    }
    void *vk_icdGetInstanceProcAddr(VkInstance instance, const char *name) {
        if (!strcmp(name, "vkCreateInstance")) return refuse;
        return strcmp(name, "vkEnumerateInstanceExtensionProperties") ? 0 : list;
    }"#;

/// Opens a device in an instance that has the extensions of [`OTHER_DRIVER`]. It is for a child process.
fn gpu_beside_another_driver() -> Gpu {
    let folder = harness::scratch_folder().join(format!("other-driver-{}", std::process::id()));
    let [source, library, manifest] = ["driver.c", "driver.so", "icd.json"].map(|name| folder.join(name));
    fs::create_dir_all(&folder).unwrap();
    fs::write(&source, OTHER_DRIVER).unwrap();
    support::run(Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([&library, &source]));
    let entry = format!(r#"{{"library_path": {library:?}, "api_version": "1.0.0"}}"#);
    fs::write(&manifest, format!(r#"{{"file_format_version": "1.0.0", "ICD": {entry}}}"#)).unwrap();
    support::select_driver();
    for name in ["VK_ICD_FILENAMES", "VK_DRIVER_FILES"] {
        let both = format!("{}:{}", env::var(name).unwrap(), manifest.display());
        // SAFETY: no other thread of this process reads the environment.
        unsafe { env::set_var(name, both) };
    }
    let gpu = Gpu::new(Options {
        version: vk::API_VERSION_1_1,
        instance_extensions: &[
            surface::NAME,
            get_surface_capabilities2::NAME,
            display::NAME,
            c"VK_GOOGLE_surfaceless_query",
        ],
        device_extensions: &[swapchain::NAME],
        ..Options::default()
    });
    fs::remove_dir_all(folder).unwrap();
    gpu
}

#[test]
fn a_surface_of_another_drivers_platform_is_unsupported_and_every_query_says_so() {
    in_child(&[], || {
        let gpu = gpu_beside_another_driver();
        let (entry, instance, physical) = (&gpu.entry, &gpu.instance, gpu.physical);
        let info = vk::DisplaySurfaceCreateInfoKHR::default()
            .display_mode(vk::DisplayModeKHR::from_raw(1))
            .image_extent(vk::Extent2D { width: 1920, height: 1080 });
        let foreign =
            vulkan!(display::Instance::new(entry, instance).create_display_plane_surface(&info, None))
                .unwrap();
        let (surfaces, swapchains) =
            (surface::Instance::new(entry, instance), swapchain::Device::new(instance, &gpu));
        let surfaces2 = get_surface_capabilities2::Instance::new(entry, instance);
        assert_eq!(vulkan!(surfaces.get_physical_device_surface_support(physical, 0, foreign)), Ok(false));

        let info = vk::PhysicalDeviceSurfaceInfo2KHR::default().surface(foreign);
        let create_info = vk::SwapchainCreateInfoKHR::default().surface(foreign);
        let errors = vulkan!([
            surfaces.get_physical_device_surface_capabilities(physical, foreign).err(),
            surfaces.get_physical_device_surface_formats(physical, foreign).err(),
            surfaces.get_physical_device_surface_present_modes(physical, foreign).err(),
            surfaces2
                .get_physical_device_surface_capabilities2(physical, &info, &mut Default::default())
                .err(),
            surfaces2.get_physical_device_surface_formats2_len(physical, &info).err(),
            swapchains.get_device_group_surface_present_modes(foreign).err(),
            swapchains.create_swapchain(&create_info, None).err(),
        ]);
        // Newer loaders answer for the driver, with a code of their own.
        assert!(errors.iter().all(|error| error.is_some_and(|error| error.as_raw() < 0)), "{errors:?}");
        let rectangles =
            swapchain::Instance::new(entry, instance).fp().get_physical_device_present_rectangles_khr;
        let mut count = 0;
        _ = vulkan!(rectangles(physical, foreign, &mut count, ptr::null_mut()));
        assert_eq!(count, 0);
        vulkan!(surfaces.destroy_surface(foreign, None));
    });
}

#[test]
fn queries_with_no_surface_get_what_every_surface_has() {
    in_child(&[], || {
        let gpu = gpu_beside_another_driver();
        let (mut entry, mut instance) = (gpu.entry.clone(), gpu.instance.clone());
        // Loaders before 1.4 may follow the null pointer themselves, so there the driver is called directly.
        let library = vulkan!(libloading::Library::new(harness::built_library())).unwrap();
        if vulkan!(entry.try_enumerate_instance_version()).unwrap() < Some(vk::make_api_version(0, 1, 4, 0)) {
            let get_instance_proc_addr = *vulkan!(library.get(b"vk_icdGetInstanceProcAddr")).unwrap();
            entry = vulkan!(ash::Entry::from_static_fn(ash::StaticFn { get_instance_proc_addr }));
            let names = [surface::NAME, get_surface_capabilities2::NAME].map(|name| name.as_ptr());
            let info = vk::InstanceCreateInfo::default().enabled_extension_names(&names);
            instance = vulkan!(entry.create_instance(&info, None)).unwrap();
        }
        let physical = vulkan!(instance.enumerate_physical_devices()).unwrap()[0];
        let info = vk::PhysicalDeviceSurfaceInfo2KHR::default();
        let surfaces = surface::Instance::new(&entry, &instance);
        let surfaces2 = get_surface_capabilities2::Instance::new(&entry, &instance);
        let mut protected = vk::SurfaceProtectedCapabilitiesKHR::default().supports_protected(true);
        let mut capabilities = vk::SurfaceCapabilities2KHR::default().push_next(&mut protected);
        vulkan!(surfaces2.get_physical_device_surface_capabilities2(physical, &info, &mut capabilities))
            .unwrap();
        assert_eq!(protected.supports_protected, vk::FALSE);
        let formats = vulkan!(surfaces.get_physical_device_surface_formats(physical, info.surface)).unwrap();
        assert!(formats.iter().any(|offered| offered.format == vk::Format::B8G8R8A8_UNORM), "{formats:?}");
        assert_eq!(
            vulkan!(surfaces2.get_physical_device_surface_formats2_len(physical, &info)),
            Ok(formats.len())
        );
        let modes = vulkan!(surfaces.get_physical_device_surface_present_modes(physical, info.surface));
        assert!(modes.unwrap().contains(&Mode::FIFO));
    });
}
