//! Keeping the workers busy from one draw to the next, and from one pass to the next.
//!
//! A long run of draws is gathered in [stretches](crate::queue::stretches). And while the tiles of a pass are rendered, the
//! front end of the next ones *runs ahead* in other renderers. Barriers between them do not hold it back, because it goes
//! only as far as none of them can matter: the earlier passes write nothing but optimal images, and the later front end writes
//! nothing and reads nothing but buffers. Passes that read nothing but buffers in any stage, such as those of shadow maps,
//! also render their tiles side by side if their attachments are apart.

use rayon::Scope;
use rayon::iter::{IntoParallelRefMutIterator, ParallelIterator};
use smallvec::SmallVec;

use super::Replay;
use super::renderers::TakenRenderer;
use crate::command::{Command, IndirectDraws, Rendering};
use crate::device::job_graph;
use crate::draw::Renderer;
use crate::kernel::tile::TILE_SIZE;
use crate::queue::stretches::{self, GatherLimits, MIN_RUN_LENGTH, RunElement};
use crate::resource::sparse;
use crate::transfer::refresh;

/// Stretches need at least so many workers. Fewer never wait for the one that gathers.
const MIN_WORKERS_FOR_STRETCHES: usize = 3;

/// The front end goes through the ends of at most so many passes while the tiles of one are rendered, since the next tiles
/// wait for it.
const MAX_ENDS_PER_PASS: usize = 2;

/// Finishes a pass, and brings up to date what is decoded from the memory that it wrote.
pub fn finish_pass(renderer: &mut Renderer, rendering: &Rendering) {
    renderer.end();
    for color in rendering.colors.iter().flatten() {
        for subresource in color.resolve.iter().chain([&color.subresource]) {
            refresh::after_write(subresource.addresses());
        }
    }
    refresh::after_shaders();
}

/// A pass whose commands have all been gathered, and whose tiles have not begun.
pub type EndedPass<'a> = (TakenRenderer, &'a Rendering);

/// Counts the first passes whose tiles may be rendered in any order, which is at least the very first.
fn independent_count(passes: &[EndedPass<'_>]) -> usize {
    let is_independent = |&(place, (renderer, rendering)): &(usize, &EndedPass<'_>)| {
        renderer.effects().only_reads_buffers()
            && passes[..place].iter().all(|earlier| earlier.1.is_apart_from(rendering, TILE_SIZE))
    };
    passes.iter().enumerate().take_while(is_independent).count().max(1)
}

fn finish_together(passes: &mut [EndedPass<'_>]) {
    job_graph::phase("replay", |phase| {
        passes.par_iter_mut().for_each(|(renderer, rendering)| phase.job(|| finish_pass(renderer, rendering)))
    });
}

impl<'a> Replay<'a> {
    /// Gives the commands that are left in the innermost command buffer.
    pub(super) fn upcoming(&self) -> &'a [Command<'a>] {
        self.stack.last().map_or(&[], |(_, commands)| commands.as_slice())
    }

    pub(super) fn skip(&mut self, count: usize) {
        let rest = &self.upcoming()[count..];
        self.stack.last_mut().into_iter().for_each(|(_, commands)| *commands = rest.iter());
    }

    fn may_cut_stretches(&self) -> bool {
        let settings = &self.runtime.settings;
        settings.threads >= MIN_WORKERS_FOR_STRETCHES
            && !settings.disabled.stretches
            && !self.discards
            && self.rendering.is_some_and(Rendering::has_attachments)
    }

    /// Gathers the start of a run on the workers, and says how many of its elements that took.
    fn gather_round(
        &mut self,
        run: impl Iterator<Item: RunElement<'a>> + Clone + Send,
        expected_length: usize,
        runs_ahead: bool,
        scope: &Scope<'_>,
    ) -> usize {
        match self.renderer.has_room() {
            true => {}
            false if runs_ahead => return 0,
            false => self.renderer.barrier(),
        }
        let limits = GatherLimits::new(&self.renderer, runs_ahead);
        // SAFETY: the caller of `CommandExecutor::run` keeps what the commands name alive.
        unsafe {
            stretches::gather_round(run, expected_length, &mut self.bound, &mut self.renderer, limits, scope)
        }
    }

    /// If a long run of draws comes next, gathers some of it on the workers. Says whether that took any commands.
    #[inline(always)]
    pub(super) fn gather_long_run(&mut self, runs_ahead: bool, scope: &Scope<'_>) -> bool {
        match self.commands_of_short_run.checked_sub(1) {
            Some(left) => {
                self.commands_of_short_run = left;
                false
            }
            None => self.rendering.is_some() && self.look_for_long_run(runs_ahead, scope),
        }
    }

    fn look_for_long_run(&mut self, runs_ahead: bool, scope: &Scope<'_>) -> bool {
        let commands = self.upcoming();
        let length =
            if self.may_cut_stretches() { stretches::run_length(commands) } else { MIN_RUN_LENGTH - 1 };
        let taken = if length < MIN_RUN_LENGTH {
            0
        } else {
            self.gather_round(commands.iter(), length, runs_ahead, scope)
        };
        self.skip(taken);
        // A run that ends at once has draws that are too large, and the next ones are likely to be large too.
        self.commands_of_short_run = if taken < MIN_RUN_LENGTH { length.min(MIN_RUN_LENGTH) } else { 0 };
        taken > 0
    }

    pub(super) fn draw_indirect(&mut self, draws: &IndirectDraws, scope: &Scope<'_>) {
        // SAFETY: the caller of `CommandExecutor::run` keeps the buffers alive.
        let mut left = unsafe { draws.read() };
        while self.runtime.is_running() {
            let length = left.size_hint().1.unwrap_or(usize::MAX);
            let is_long = length >= MIN_RUN_LENGTH && self.may_cut_stretches();
            let taken = if is_long { self.gather_round(left.clone(), length, false, scope) } else { 0 };
            left.by_ref().take(taken).for_each(drop);
            if taken < MIN_RUN_LENGTH {
                let drawn = left.by_ref().take(MIN_RUN_LENGTH).map(|draw| self.draw(&draw, scope)).count();
                if drawn < MIN_RUN_LENGTH {
                    return;
                }
            }
        }
    }

    /// Says whether the present pass may be finished after the front end of another has begun.
    fn may_defer(&self, rendering: &Rendering) -> bool {
        let settings = &self.runtime.settings;
        settings.threads > 1
            && !settings.disabled.run_ahead
            && !self.discards
            && !sparse::has_aliased_blocks()
            && !self.queries.has_ended()
            && !self.renderer.effects().writes_memory
            && !self.idle_renderers.is_empty()
            && rendering.subresources().all(|subresource| !subresource.may_have_alias)
    }

    fn is_pass_next(&self) -> bool {
        let next = self.upcoming().iter().find(|it| !it.only_binds() && !matches!(it, Command::Barrier));
        matches!(next, Some(Command::BeginRendering(next)) if next.has_attachments())
    }

    /// Ends the present rendering, and leaves it to be finished later.
    fn defer_pass(&mut self, rendering: &'a Rendering) {
        let ended = std::mem::replace(&mut self.renderer, self.idle_renderers.take());
        self.ended_passes.push((ended, rendering));
        self.rendering = None;
    }

    /// Ends the rendering, if there is one. By the time that it is finished, so may later ones be, and another may have begun.
    pub(super) fn end_rendering(&mut self, scope: &Scope<'_>) {
        let Some(rendering) = self.rendering.take() else { return };
        if !(self.is_pass_next() && self.may_defer(rendering)) {
            finish_pass(&mut self.renderer, rendering);
            return self.queries.publish(self.runtime);
        }
        self.defer_pass(rendering);
        let mut is_held_back = false;
        while !self.ended_passes.is_empty() {
            let mut passes = SmallVec::<[_; 1]>::from_iter(
                self.ended_passes.drain(..independent_count(&self.ended_passes)),
            );
            let mut finish = || finish_together(&mut passes);
            if is_held_back {
                finish();
            } else {
                (_, is_held_back) = job_graph::phase("replay", |phase| {
                    rayon::join(|| phase.job(finish), || phase.job(|| self.run_ahead(scope)))
                });
            }
            passes.into_iter().for_each(|(renderer, _)| self.idle_renderers.give_back(renderer));
        }
    }

    /// Executes commands up to the first that would run tiles, or that must wait for earlier passes. Says whether it must wait
    /// for them all.
    fn run_ahead(&mut self, scope: &Scope<'_>) -> bool {
        let mut ends = 0;
        while self.runtime.is_running() {
            if self.gather_long_run(true, scope) {
                continue;
            }
            let (Some(command), Some(&(recording, _))) = (self.upcoming().first(), self.stack.last()) else {
                match self.stack.len() {
                    2.. => _ = self.stack.pop(),
                    _ => break,
                }
                continue;
            };
            let is_independent = match command {
                Command::EndRendering if ends == MAX_ENDS_PER_PASS || self.idle_renderers.is_empty() => {
                    return false;
                }
                Command::EndRendering => {
                    let Some(rendering) = self.rendering.filter(|it| self.may_defer(it)) else { break };
                    self.renderer.share_all(scope);
                    self.defer_pass(rendering);
                    ends += 1;
                    true
                }
                Command::Barrier => self.rendering.is_none(),
                Command::BeginRendering(next) => self.rendering.is_none() && next.has_attachments(),
                Command::ClearAttachment(_) => self.renderer.has_room(),
                Command::Execute(_) => true,
                Command::Draw(_) | Command::DrawIndirect(_) => {
                    let mut limits = GatherLimits::new(&self.renderer, true);
                    // SAFETY: the caller of `CommandExecutor::run` keeps what the command names alive.
                    self.renderer.has_room()
                        && unsafe { command.take(&mut self.bound, &mut limits, |_, _| {}) }
                }
                _ => command.only_binds(),
            };
            if !is_independent {
                break;
            }
            self.skip(1);
            self.execute(command, recording, scope);
        }
        true
    }
}
