//! The presentation engine: a thread for each swapchain that shows its images in order and on time.
//!
//! An image goes round: free, held by the application, waiting on a queue as a [`Presentation`], ready, shown, and
//! free again. The thread takes the waits for the window system and for the next refresh, so that the queue can
//! already draw the next frame.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use ash::vk;
use parking_lot::{Mutex, MutexGuard};

use super::{Frames, PresentedImage};
use crate::device::{self, Condvar};
use crate::diagnostic::report;
use crate::registry::vk::PRESENT_MODE_FIFO_LATEST_READY_KHR as FIFO_LATEST_READY;

/// The pace of the FIFO modes: 60 frames a second.
const REFRESH_PERIOD: Duration = Duration::from_nanos(1_000_000_000 / 60);

/// What one presentation asks for.
pub struct PresentRequest {
    pub index: usize,
    /// The identifier by which the application can wait for the presentation, or zero.
    pub id: u64,
    pub image: PresentedImage,
    pub mode: vk::PresentModeKHR,
    /// The rows that differ from the image presented before.
    pub rows: Range<u32>,
}

struct Shared {
    state: Mutex<PresenterState>,
    /// This is notified when an image becomes ready, and when the swapchain is closing.
    work: Condvar,
    /// This is notified when an image becomes free.
    released: Condvar,
}

/// Where the images of a swapchain are. Both lists have room for every image from the start.
struct PresenterState {
    free: VecDeque<usize>,
    ready: VecDeque<PresentRequest>,
    /// The presentations that are neither shown nor given up.
    unfinished: usize,
    /// The greatest identifier of a presentation that has been shown or given up.
    finished_id: u64,
    status: Result<(), vk::Result>,
    is_closing: bool,
}

impl PresenterState {
    fn failure(&self) -> Option<vk::Result> {
        self.status.err().filter(|&code| code != vk::Result::SUBOPTIMAL_KHR)
    }
}

/// The thread that shows one swapchain's images, and the record of which are free.
pub struct Presenter {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Presenter {
    pub fn start(frames: Box<dyn Frames>, count: usize) -> Result<Self, vk::Result> {
        let mut state = PresenterState {
            free: VecDeque::new(),
            ready: VecDeque::new(),
            unfinished: 0,
            finished_id: 0,
            status: Ok(()),
            is_closing: false,
        };
        let reserved = state.free.try_reserve(count).and(state.ready.try_reserve(count));
        reserved.map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        state.free.extend(0..count);

        let shared = Arc::new(Shared {
            state: Mutex::new(state),
            work: Condvar::default(),
            released: Condvar::default(),
        });
        let served = Arc::clone(&shared);
        let thread =
            device::spawn("lapilli-present".into(), move || served.serve(frames)).map_err(|error| {
                report!("cannot start the swapchain's thread: {error}");
                vk::Result::ERROR_OUT_OF_HOST_MEMORY
            })?;
        Ok(Self { shared, thread: Some(thread) })
    }

    pub fn acquire(&self, timeout: Duration) -> Result<usize, vk::Result> {
        let mut state = self.shared.state.lock();
        self.shared.released.wait_while_for(
            &mut state,
            |state| state.free.is_empty() && state.failure().is_none(),
            timeout,
        );
        state.failure().map_or(Ok(()), Err)?;
        state.free.pop_front().ok_or(if timeout.is_zero() {
            vk::Result::NOT_READY
        } else {
            vk::Result::TIMEOUT
        })
    }

    /// Takes back an acquired image that will not be presented.
    pub fn release(&self, index: usize) {
        let mut state = self.shared.state.lock();
        if !state.free.contains(&index) {
            state.free.push_back(index);
            self.shared.released.notify_all();
        }
    }

    pub fn presentation(&self, request: PresentRequest) -> Presentation {
        self.shared.state.lock().unfinished += 1;
        Presentation { shared: Arc::clone(&self.shared), request: Some(request) }
    }

    pub fn wait_until_shown(&self) {
        self.shared.released.wait_while(&mut self.shared.state.lock(), |state| state.unfinished > 0);
    }

    /// Waits until a presentation with at least this identifier has been shown or given up.
    pub fn wait_for(&self, id: u64, timeout: Duration) -> Result<(), vk::Result> {
        let mut state = self.shared.state.lock();
        let is_pending = |state: &mut PresenterState| state.finished_id < id && state.failure().is_none();
        self.shared.released.wait_while_for(&mut state, is_pending, timeout);
        if is_pending(&mut state) { Err(vk::Result::TIMEOUT) } else { state.status }
    }

    pub fn status(&self) -> Result<(), vk::Result> {
        self.shared.state.lock().status
    }
}

impl Drop for Presenter {
    /// Shows what is ready, with no more pacing, and frees the frames.
    fn drop(&mut self) {
        self.shared.state.lock().is_closing = true;
        self.shared.work.notify_one();
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}

impl Shared {
    fn serve(&self, mut frames: Box<dyn Frames>) {
        let is_paced = |request: &PresentRequest| {
            matches!(
                request.mode,
                vk::PresentModeKHR::FIFO | vk::PresentModeKHR::FIFO_RELAXED | FIFO_LATEST_READY
            )
        };
        let mut next_refresh = Instant::now();
        let mut window_has_last_image = false;
        let mut state = self.state.lock();
        loop {
            self.work.wait_while(&mut state, |state| state.ready.is_empty() && !state.is_closing);
            if state.ready.front().is_some_and(is_paced) {
                // A late frame goes out at once, and the refreshes count on from it.
                let due = next_refresh.max(Instant::now());
                self.work.wait_while_until(&mut state, |state| !state.is_closing, due);
                next_refresh = due + REFRESH_PERIOD;
            }
            let Some(mut request) = state.ready.pop_front() else { return };
            while request.mode == FIFO_LATEST_READY
                && let Some(mut later) = state.ready.pop_front()
            {
                self.replace(&mut state, &request, &mut later);
                request = later;
            }
            let PresentRequest { index, id, image, rows, .. } = request;
            if state.failure().is_none() {
                let rows = if window_has_last_image { rows } else { 0..image.height() };
                let window_extent = MutexGuard::unlocked(&mut state, || frames.show(index, &image, rows));
                state.status = window_extent.and_then(|extent| match extent {
                    Some(extent) if (extent.width, extent.height) != (image.width(), image.height()) => {
                        Err(vk::Result::SUBOPTIMAL_KHR)
                    }
                    _ => Ok(()),
                });
                window_has_last_image = state.status.is_ok();
            }
            self.finish(&mut state, index, id);
        }
    }

    /// Gives up a presentation for a later one, which takes over its changed rows.
    fn replace(&self, state: &mut PresenterState, earlier: &PresentRequest, later: &mut PresentRequest) {
        later.rows = later.rows.start.min(earlier.rows.start)..later.rows.end.max(earlier.rows.end);
        self.finish(state, earlier.index, earlier.id);
    }

    fn finish(&self, state: &mut PresenterState, index: usize, id: u64) {
        state.finished_id = state.finished_id.max(id);
        state.unfinished -= 1;
        state.free.push_back(index);
        self.released.notify_all();
    }
}

/// An image that waits for its rendering. Dropped unshown, as on a lost device, it becomes free, so that no
/// acquisition waits for ever.
pub struct Presentation {
    shared: Arc<Shared>,
    request: Option<PresentRequest>,
}

impl Presentation {
    pub fn image(&self) -> &PresentedImage {
        &self.request.as_ref().expect("only showing takes the request").image
    }

    /// Hands the finished image to the swapchain's thread.
    pub fn show(mut self) {
        let Some(mut request) = self.request.take() else { return };
        let mut state = self.shared.state.lock();
        if state.ready.back().is_some_and(|waiting| waiting.mode == vk::PresentModeKHR::MAILBOX)
            && let Some(replaced) = state.ready.pop_back()
        {
            self.shared.replace(&mut state, &replaced, &mut request);
        }
        state.ready.push_back(request);
        self.shared.work.notify_one();
    }
}

impl Drop for Presentation {
    fn drop(&mut self) {
        if let Some(PresentRequest { index, id, .. }) = self.request {
            self.shared.finish(&mut self.shared.state.lock(), index, id);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Receiver, Sender};
    use std::time::Duration;

    use ash::vk::{self, PresentModeKHR};

    use super::{PresentRequest, Presenter};
    use crate::resource::Subresource;
    use crate::wsi::{Frames, PresentedImage};

    type Answer = Result<Option<vk::Extent2D>, vk::Result>;

    /// Tells which frame it shows, and then waits to be told what the window answers.
    struct Scripted(Sender<usize>, Receiver<Answer>);

    impl Frames for Scripted {
        fn base(&self, _: usize) -> *mut u8 {
            std::ptr::null_mut()
        }

        fn show(&mut self, index: usize, _: &PresentedImage, _: std::ops::Range<u32>) -> Answer {
            _ = self.0.send(index);
            self.1.recv().unwrap_or(Ok(None))
        }
    }

    fn start(count: usize) -> (Presenter, Receiver<usize>, Sender<Answer>) {
        let ((tell, shown), (answer, answers)) = (mpsc::channel(), mpsc::channel());
        (Presenter::start(Box::new(Scripted(tell, answers)), count).unwrap(), shown, answer)
    }

    fn pixel(index: usize, mode: PresentModeKHR) -> PresentRequest {
        let image = Subresource {
            may_have_alias: false,
            base: std::ptr::null_mut(),
            format: crate::format::describe(vk::Format::B8G8R8A8_UNORM).unwrap(),
            width: 1,
            height: 1,
            layers: 1,
            samples: 1,
            pitches: crate::resource::Pitches::of_rows(4, 1, 1),
        };
        // SAFETY: `Scripted` reads no row.
        PresentRequest { index, id: 0, image: unsafe { PresentedImage::new(image) }, mode, rows: 0..1 }
    }

    fn present_next(presenter: &Presenter, mode: PresentModeKHR) {
        presenter.presentation(pixel(presenter.acquire(Duration::MAX).unwrap(), mode)).show();
    }

    #[test]
    fn fifo_shows_every_image_and_the_other_queues_only_the_latest() {
        for (mode, expected) in [
            (PresentModeKHR::FIFO, &[1, 2][..]),
            (PresentModeKHR::MAILBOX, &[2]),
            (super::FIFO_LATEST_READY, &[2]),
        ] {
            let (presenter, shown, answer) = start(3);
            present_next(&presenter, mode);
            assert_eq!(shown.recv(), Ok(0));
            present_next(&presenter, mode);
            present_next(&presenter, mode);
            drop((answer, presenter));
            assert_eq!(shown.iter().collect::<Vec<_>>(), expected);
        }
    }

    #[test]
    fn acquiring_gives_up_until_an_image_comes_back() {
        let (presenter, ..) = start(1);
        let abandoned = presenter
            .presentation(pixel(presenter.acquire(Duration::ZERO).unwrap(), PresentModeKHR::IMMEDIATE));
        assert_eq!(presenter.acquire(Duration::ZERO), Err(vk::Result::NOT_READY));
        assert_eq!(presenter.acquire(Duration::from_nanos(1)), Err(vk::Result::TIMEOUT));
        drop(abandoned);
        assert_eq!(presenter.acquire(Duration::ZERO), Ok(0));
    }

    #[test]
    fn a_resized_window_is_suboptimal_and_a_destroyed_one_is_lost() {
        let (presenter, _, answer) = start(1);
        answer.send(Ok(Some(vk::Extent2D { width: 2, height: 1 }))).unwrap();
        present_next(&presenter, PresentModeKHR::IMMEDIATE);
        present_next(&presenter, PresentModeKHR::IMMEDIATE);
        assert_eq!(presenter.status(), Err(vk::Result::SUBOPTIMAL_KHR));
        answer.send(Err(vk::Result::ERROR_SURFACE_LOST_KHR)).unwrap();
        assert_eq!(presenter.acquire(Duration::MAX), Err(vk::Result::ERROR_SURFACE_LOST_KHR));
    }
}
