//! Presenting to windows on a private X server, and to no window at all.

use std::fs::{self, File};
use std::io::BufReader;
use std::process::Command;

use ash::ext::swapchain_maintenance1;
use ash::vk::{self, PresentModeKHR as Mode};
use harness::{Gpu, vulkan};

use crate::support::display::{Window, Xvfb};
use crate::support::presenter::{
    Presenter, assert_comes_to_show, headless, picture, presenting_gpu, xcb, xlib,
};
use crate::support::{self, assert_same, in_child};

const LOST: vk::Result = vk::Result::ERROR_SURFACE_LOST_KHR;

/// Shows more frames than a swapchain has images, at a size for each mode.
fn present_and_resize(server: &Xvfb, create_surface: fn(&Gpu, &Window) -> vk::SurfaceKHR) {
    let mut window = Window::open(server, [100, 60]);
    let gpu = presenting_gpu(false);
    let mut presenter = Presenter::new(&gpu, create_surface(&gpu, &window));
    let modes = [Mode::FIFO, Mode::IMMEDIATE, Mode::MAILBOX, Mode::FIFO_RELAXED];
    for ((round, size), mode) in (0..).zip([[100, 60], [333, 257], [17, 5], [1, 1]]).zip(modes) {
        window.resize(size);
        presenter.fit(size, mode);
        for frame in 0..6 {
            let picture = picture(size, 6 * round + frame);
            assert_eq!(presenter.present(&picture, Default::default()), Ok(false), "{mode:?}");
            assert_comes_to_show(&window, &picture);
        }
    }
}

#[test]
fn an_xcb_window_shows_each_frame_through_resizes() {
    present_and_resize(&Xvfb::start(&[]), xcb);
}

#[test]
fn an_xlib_window_shows_each_frame_through_resizes() {
    present_and_resize(&Xvfb::start(&[]), xlib);
}

#[test]
fn a_server_without_shared_memory_shows_each_frame() {
    present_and_resize(&Xvfb::start(&["-extension", "MIT-SHM"]), xcb);
}

#[test]
fn a_resized_window_is_suboptimal_and_a_closed_one_is_lost() {
    let server = Xvfb::start(&[]);
    let (mut window, gpu) = (Window::open(&server, [40, 30]), presenting_gpu(true));
    let mut presenter = Presenter::new(&gpu, xlib(&gpu, &window));
    presenter.fit(window.size, Mode::IMMEDIATE);
    assert_eq!(presenter.first_complaint(), Ok(false));
    window.resize([41, 30]);
    assert_eq!(presenter.first_complaint(), Ok(true));
    presenter.fit(window.size, Mode::IMMEDIATE);
    window.close();
    assert_eq!(presenter.first_complaint(), Err(LOST));
    assert_eq!(presenter.capabilities().err(), Some(LOST));
}

#[test]
fn a_server_that_goes_away_loses_the_surface_and_spares_the_process() {
    let printed = in_child(&[], || {
        // As in a C program.
        vulkan!(libc::signal(libc::SIGPIPE, libc::SIG_DFL));
        let server = Xvfb::start(&[]);
        // Xlib would end the process on closing a display that has no server.
        let window = Box::leak(Box::new(Window::open(&server, [40, 30])));
        let gpu = presenting_gpu(true);
        let mut presenter = Presenter::new(&gpu, xcb(&gpu, window));
        presenter.fit(window.size, Mode::FIFO);
        drop(server);
        print!("{:?} {:?}", presenter.first_complaint(), presenter.capabilities().err());
    });
    assert_eq!(printed.stdout, format!("Err({LOST:?}) Some({LOST:?})"));
}

#[test]
fn an_image_can_be_given_back_and_a_presentation_signals_its_fence() {
    let (gpu, size) = (presenting_gpu(true), [8, 8]);
    let mut presenter = Presenter::new(&gpu, headless(&gpu));
    presenter.fit(size, Mode::FIFO);
    let held = Vec::from_iter(std::iter::from_fn(|| presenter.acquire(0).ok()).map(|(index, _)| index));
    assert_eq!(presenter.acquire(0), Err(vk::Result::NOT_READY));
    let info =
        vk::ReleaseSwapchainImagesInfoEXT::default().swapchain(presenter.swapchain).image_indices(&held);
    vulkan!(swapchain_maintenance1::Device::new(&gpu.instance, &gpu).release_swapchain_images(&info))
        .unwrap();

    let fences = [gpu.fence()];
    let mut fence = vk::SwapchainPresentFenceInfoEXT::default().fences(&fences);
    let info = vk::PresentInfoKHR::default().push_next(&mut fence);
    assert_eq!(presenter.present(&picture(size, 0), info), Ok(false));
    gpu.wait(fences[0]);
}

#[test]
fn the_frames_setting_saves_every_frame_or_says_once_why_not() {
    const SIZES: [[u32; 2]; 2] = [[33, 7], [256, 2]];
    let stderr_with = |folder: &std::path::Path| {
        let printed = in_child(&[("LAPILLI_FRAMES", folder.to_str().unwrap())], || {
            let gpu = presenting_gpu(true);
            let mut presenter = Presenter::new(&gpu, headless(&gpu));
            for frames in [&[1, 2, 3][..], &[4]] {
                let size = SIZES[frames[0] as usize / 4];
                presenter.fit(size, Mode::MAILBOX);
                for &frame in frames {
                    assert_eq!(presenter.present(&picture(size, frame), Default::default()), Ok(false));
                }
            }
        });
        printed.stderr
    };
    let folder = harness::scratch_folder().join(format!("Frames {}", std::process::id()));
    assert_eq!(stderr_with(" ".as_ref()), "");
    assert!(!fs::exists(" ").unwrap(), "a blank value is no folder");
    assert_eq!(stderr_with(format!(" {}, ", folder.display()).as_ref()), "");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 4);
    for frame in 1..=4 {
        let file = File::open(folder.join(format!("frame-00000{frame}.png"))).unwrap();
        let mut reader = png::Decoder::new(BufReader::new(file)).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let (info, size) = (reader.next_frame(&mut bytes).unwrap(), SIZES[frame as usize / 4]);
        assert_eq!([info.width, info.height], size);
        let pixels = Vec::from_iter(bytes.chunks(3).map(|rgb| [rgb[0], rgb[1], rgb[2], 255]));
        assert_same(&pixels, &picture(size, frame), "the file");
    }
    let complaints = stderr_with(&folder.join("frame-000001.png"));
    assert!(
        complaints.starts_with("lapilli: LAPILLI_FRAMES") && complaints.lines().count() == 1,
        "{complaints}"
    );
    fs::remove_dir_all(folder).unwrap();
}

#[test]
fn the_khronos_tools_run_and_exit_cleanly() {
    support::select_driver();
    let server = Xvfb::start(&[]);
    let cube = ["--c", "5", "--validate"];
    for (program, arguments) in [("vkcube", &cube[..]), ("vkcubepp", &cube), ("vulkaninfo", &[])] {
        let mut command = Command::new(program);
        let printed =
            support::run(command.args(arguments).env("DISPLAY", &server.name).env_remove("WAYLAND_DISPLAY"));
        let all = printed.stdout + &printed.stderr;
        assert!(!all.contains("VUID-") && !all.contains("lapilli: "), "{program}: {all}");
    }
}
