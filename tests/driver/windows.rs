//! X11 windows that lose their contents, that are far away or large, and that have other depths than 24.

use std::ops::Range;
use std::sync::atomic::Ordering;

use ash::vk::{self, Format, PresentModeKHR as Mode};
use x11_dl::xlib::TrueColor;

use crate::support::display::{Window, Xvfb};
use crate::support::presenter::{
    Presenter, assert_comes_to_be, assert_comes_to_show, picture, presenting_gpu, xcb, xlib,
};
use crate::support::{Color, in_child};

const NO_SHM: [&str; 2] = ["-extension", "MIT-SHM"];

/// Changes some rows of `shown` to those of another frame, and presents it with those rows as its damage.
fn repaint(presenter: &Presenter, size: [u32; 2], shown: &mut [Color], rows: Range<u32>, frame: u32) {
    let pixels = (rows.start * size[0]) as usize..(rows.end * size[0]) as usize;
    shown[pixels.clone()].copy_from_slice(&picture(size, frame)[pixels]);
    let rectangles = [vk::RectLayerKHR::default()
        .offset(vk::Offset2D { x: 0, y: rows.start as i32 })
        .extent(vk::Extent2D { width: size[0], height: rows.end - rows.start })];
    let regions = [vk::PresentRegionKHR::default().rectangles(&rectangles)];
    let mut regions = vk::PresentRegionsKHR::default().regions(&regions);
    presenter.present(shown, vk::PresentInfoKHR::default().push_next(&mut regions)).unwrap();
}

#[test]
fn a_frame_with_little_damage_repairs_a_window_that_lost_its_contents() {
    const SIZE: [u32; 2] = [70, 50];
    let losses: [fn(&Xvfb, &mut Window); 3] = [
        |_, window| window.remap(),
        |server, _| Window::open(server, [30, 40]).close(),
        |_, window| [[9, 9], SIZE].into_iter().for_each(|size| window.resize(size)),
    ];
    for (arguments, mode) in [(&NO_SHM[..], Mode::FIFO), (&NO_SHM, Mode::MAILBOX), (&[], Mode::IMMEDIATE)] {
        let server = Xvfb::start(arguments);
        let (mut window, gpu) = (Window::open(&server, SIZE), presenting_gpu(false));
        let mut presenter = Presenter::new(&gpu, xcb(&gpu, &window));
        presenter.fit(SIZE, mode);
        let mut shown = picture(SIZE, 0);
        presenter.present(&shown, Default::default()).unwrap();
        assert_comes_to_show(&window, &shown);
        for (frame, lose) in (1..).zip(losses) {
            lose(&server, &mut window);
            assert!(window.pixels() != shown, "the server kept the contents");
            for rows in [frame..frame + 2, 45..46, 20 - frame..21] {
                repaint(&presenter, SIZE, &mut shown, rows, frame);
            }
            assert_comes_to_show(&window, &shown);
        }
        shown = picture(SIZE, 9);
        presenter.present(&shown, Default::default()).unwrap();
        repaint(&presenter, SIZE, &mut shown, 49..50, 10);
        assert_comes_to_show(&window, &shown);
    }
}

#[test]
fn a_remote_server_is_sent_only_the_rows_that_changed_and_still_repairs_the_rest() {
    let (server, size) = (Xvfb::start(&[]), [300, 200]);
    let (name, sent) = server.forward();
    let (window, gpu) = (Window::with_visual(&name, size, 24, TrueColor), presenting_gpu(false));
    let mut presenter = Presenter::new(&gpu, xlib(&gpu, &window));
    presenter.fit(size, Mode::FIFO);
    let mut shown = picture(size, 0);
    repaint(&presenter, size, &mut shown, 0..1, 1);
    repaint(&presenter, size, &mut shown, 1..2, 1);
    assert_comes_to_show(&window, &shown);
    window.remap();
    let before = sent.load(Ordering::Relaxed);
    repaint(&presenter, size, &mut shown, 100..110, 2);
    // Destroying the swapchain shows the frame, so no reading of the window adds to the count.
    drop(presenter);
    let rows_sent = (sent.load(Ordering::Relaxed) - before) / (4 * 300);
    assert_eq!(rows_sent, 10);
    assert_comes_to_show(&window, &shown);
}

#[test]
fn a_window_larger_than_any_request_goes_through_the_socket() {
    // A request has at most 16 MiB.
    let (server, size) =
        (Xvfb::start(&[&NO_SHM[..], &["-screen", "0", "8191x520x24"]].concat()), [8191, 520]);
    let (window, gpu) = (Window::open(&server, size), presenting_gpu(false));
    let mut presenter = Presenter::new(&gpu, xcb(&gpu, &window));
    presenter.fit(size, Mode::FIFO);
    let mut shown = picture(size, 0);
    presenter.present(&shown, Default::default()).unwrap();
    assert_comes_to_show(&window, &shown);
    repaint(&presenter, size, &mut shown, 3..519, 1);
    assert_comes_to_show(&window, &shown);
}

/// Rounds each channel of a pixel to another width. The widths are those of blue, green, red and alpha, from bit 0.
fn requantized(pixel: u32, from: [u32; 4], to: [u32; 4]) -> u32 {
    let largest = |bits: u32| (1_u32 << bits) - 1;
    let channel = |index: usize| {
        let level = pixel >> from[..index].iter().sum::<u32>() & largest(from[index]);
        let value = f64::from(level) / f64::from(largest(from[index]));
        ((value * f64::from(largest(to[index]))).round() as u32) << to[..index].iter().sum::<u32>()
    };
    (0..4).map(channel).sum()
}

/// Texels that have every level of every channel, for a window of an odd width.
fn texels(seed: u64) -> ([u32; 2], Vec<u32>) {
    let mut random = fastrand::Rng::with_seed(seed);
    ([201, 99], Vec::from_iter((0..201 * 99).map(|_| random.u32(..))))
}

#[test]
fn windows_of_every_depth_show_each_format_that_they_offer() {
    let usual = [Format::B8G8R8A8_SRGB, Format::B8G8R8A8_UNORM];
    let deep = [&[Format::A2R10G10B10_UNORM_PACK32][..], &usual].concat();
    let cases = [
        (30, 30, [10, 10, 10, 0], &deep[..]),
        (24, 32, [8; 4], &usual),
        (16, 16, [5, 6, 5, 0], &usual),
        (15, 15, [5, 5, 5, 0], &usual),
    ];
    for (screen_depth, depth, widths, formats) in cases {
        for arguments in [&[][..], &NO_SHM] {
            let server =
                Xvfb::start(&[arguments, &["-screen", "0", &format!("256x256x{screen_depth}")]].concat());
            let window = Window::with_visual(&server.name, texels(0).0, depth, TrueColor);
            let gpu = presenting_gpu(false);
            let mut presenter = Presenter::new(&gpu, xlib(&gpu, &window));
            assert_eq!(presenter.formats, formats, "depth {depth}");
            for (seed, &format) in (0..).zip(formats) {
                let (size, texels) = texels(seed);
                presenter.format = format;
                presenter.fit(size, Mode::FIFO);
                assert_eq!(presenter.present_texels(&texels, Default::default()), Ok(false));
                let from = if usual.contains(&format) { [8; 4] } else { [10, 10, 10, 2] };
                let expected = Vec::from_iter(texels.iter().map(|&texel| requantized(texel, from, widths)));
                assert_comes_to_be(|| window.values(), &expected, &format!("{format:?} at depth {depth}"));
            }
        }
    }
}

#[test]
fn frames_of_ten_bits_are_saved_with_their_colours() {
    let (size, texels) = texels(7);
    let folder = harness::scratch_folder().join(format!("deep frames {}", std::process::id()));
    in_child(&[("LAPILLI_FRAMES", folder.to_str().unwrap())], || {
        let server = Xvfb::start(&["-screen", "0", "256x256x30"]);
        let (window, gpu) = (Window::with_visual(&server.name, size, 30, TrueColor), presenting_gpu(false));
        let mut presenter = Presenter::new(&gpu, xcb(&gpu, &window));
        presenter.format = Format::A2R10G10B10_UNORM_PACK32;
        presenter.fit(size, Mode::FIFO);
        presenter.present_texels(&texels, Default::default()).unwrap();
    });
    let file = std::io::Cursor::new(std::fs::read(folder.join("frame-000001.png")).unwrap());
    let mut bytes = vec![0; 3 * texels.len()];
    png::Decoder::new(file).read_info().unwrap().next_frame(&mut bytes).unwrap();
    let saved = bytes.chunks(3).map(|rgb| u32::from_be_bytes([0, rgb[0], rgb[1], rgb[2]]));
    assert!(saved.eq(texels.iter().map(|&texel| requantized(texel, [10, 10, 10, 2], [8, 8, 8, 0]))));
    std::fs::remove_dir_all(folder).unwrap();
}
