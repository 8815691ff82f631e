//! Cutting a long run of draws into stretches, which workers gather side by side.
//!
//! The replaying thread only skims the run. It follows what is bound, and gives each stretch a copy of that to start from.

use crate::command::{AnyDraw, BindPoints, Command, Draw};
use crate::draw::{DrawAllowance, Renderer};
use crate::queue::bound::CommandBufferState;

/// The least and the greatest number of commands or indirect draws in a stretch. The least take a worker about as long as
/// it takes to wake.
const STRETCH_LENGTHS: [usize; 2] = [32, 512];
/// A shorter run than this is left to the replaying thread.
pub const MIN_RUN_LENGTH: usize = 96;
/// An indirect command that may have more draws than this is not taken as a whole. It is a run by itself.
const MAX_NESTED_DRAWS: u32 = 16;

/// What may be gathered without running any tiles.
#[derive(Clone, Copy)]
pub struct GatherLimits {
    allowance: DrawAllowance,
    /// Whether an earlier pass is unfinished, so that a draw must be independent of it.
    runs_ahead: bool,
}

impl GatherLimits {
    pub fn new(renderer: &Renderer, runs_ahead: bool) -> Self {
        GatherLimits { allowance: renderer.allowance(), runs_ahead }
    }

    #[inline(always)]
    fn after(self, draw: &AnyDraw, bound: &mut CommandBufferState<'_>) -> Option<Self> {
        let (AnyDraw::Vertices(draw), front_end) = (draw, bound.front_end()) else { return None };
        let allowance = self.allowance.after(draw, front_end.weight, bound.has_unsent_changes())?;
        (front_end.only_reads_buffers || !self.runs_ahead).then_some(GatherLimits { allowance, ..self })
    }
}

/// An element of a run of draws.
pub trait RunElement<'a> {
    /// Gives the command that the element is, unless it is one draw of an indirect command.
    fn command(&self) -> Option<&'a Command<'a>>;

    /// Binds what the element binds, or takes its draws from the limits and gives each to `draw`. If it is of another kind,
    /// or passes the limits, this does nothing and returns false.
    ///
    /// # Safety
    /// The memory that the element names is alive.
    unsafe fn take(
        self,
        bound: &mut CommandBufferState<'a>,
        limits: &mut GatherLimits,
        draw: impl FnMut(&mut CommandBufferState<'a>, &Draw),
    ) -> bool;
}

impl<'a> RunElement<'a> for AnyDraw {
    #[inline(always)]
    fn command(&self) -> Option<&'a Command<'a>> {
        None
    }

    #[inline(always)]
    unsafe fn take(
        self,
        bound: &mut CommandBufferState<'a>,
        limits: &mut GatherLimits,
        mut draw: impl FnMut(&mut CommandBufferState<'a>, &Draw),
    ) -> bool {
        let (Some(left), AnyDraw::Vertices(vertices)) = (limits.after(&self, bound), &self) else {
            return false;
        };
        *limits = left;
        draw(bound, vertices);
        true
    }
}

impl<'a> RunElement<'a> for &'a Command<'a> {
    #[inline(always)]
    fn command(&self) -> Option<&'a Command<'a>> {
        Some(self)
    }

    #[inline(always)]
    unsafe fn take(
        self,
        bound: &mut CommandBufferState<'a>,
        limits: &mut GatherLimits,
        mut draw: impl FnMut(&mut CommandBufferState<'a>, &Draw),
    ) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Command::Draw(any) => any.take(bound, limits, draw),
                Command::DrawIndirect(draws) => {
                    draws.max_count <= MAX_NESTED_DRAWS
                        && draws.read().try_fold(*limits, |left, any| left.after(&any, bound)).is_some()
                        && draws.read().all(|any| any.take(bound, limits, &mut draw))
                }
                _ => bound.apply(self),
            }
        }
    }
}

/// Counts the first commands that may belong to a run of draws. Past some hundreds it takes all the rest to belong too.
pub fn run_length(commands: &[Command<'_>]) -> usize {
    const MAX_COUNTED: usize = 1024;
    let belongs = |command: &&Command<'_>| match command {
        Command::Draw(draw) => matches!(draw, AnyDraw::Vertices(_)),
        Command::DrawIndirect(draws) => draws.max_count <= MAX_NESTED_DRAWS,
        _ => command.only_binds(),
    };
    match commands.iter().take(MAX_COUNTED).take_while(belongs).count() {
        MAX_COUNTED => commands.len(),
        length => length,
    }
}

/// Takes elements for as long as the limits allow, draws nothing, and says how many there were.
///
/// # Safety
/// The memory that the elements name is alive.
#[inline(always)]
unsafe fn skim<'a>(
    elements: impl Iterator<Item: RunElement<'a>>,
    bound: &mut CommandBufferState<'a>,
    limits: &mut GatherLimits,
) -> usize {
    // Most draws push the same range of constants as the last, so that only the last of a stretch need be copied.
    let (mut length, mut left, mut last_push) = (0, *limits, None::<(BindPoints, u32, &[u8])>);
    let apply = |push, bound: &mut CommandBufferState<'a>| {
        if let Some((bind_points, offset, bytes)) = push {
            bound.push_constants(bind_points, offset, bytes);
        }
    };
    for element in elements {
        if let Some(&Command::PushConstants { bind_points, offset, bytes }) = element.command() {
            let is_kept =
                |old: &(_, _, &[u8])| (old.0, old.1, old.2.len()) != (bind_points, offset, bytes.len());
            apply(last_push.replace((bind_points, offset, bytes)).filter(is_kept), bound);
        // SAFETY: the caller's promise.
        } else if !unsafe { element.take(bound, &mut left, |bound, _| bound.mark_sent()) } {
            break;
        }
        length += 1;
    }
    apply(last_push, bound);
    *limits = left;
    length
}

/// Gathers elements from the start of a run for as long as the limits allow, and says how many that was.
///
/// # Safety
/// The memory that the elements name, and what is bound, stays alive until the rendering has ended.
pub unsafe fn gather_round<'a>(
    mut run: impl Iterator<Item: RunElement<'a>> + Clone + Send,
    expected_length: usize,
    bound: &mut CommandBufferState<'a>,
    renderer: &mut Renderer,
    mut limits: GatherLimits,
    scope: &rayon::Scope<'_>,
) -> usize {
    let [shortest, longest] = STRETCH_LENGTHS;
    let max_length = (expected_length / rayon::current_num_threads()).clamp(shortest, longest);
    let (mut total, mut is_over) = (0, false);
    let stretches = std::iter::from_fn(|| {
        bound.mark_unsent();
        let own_limits = GatherLimits { allowance: limits.allowance.with_any_changes(), ..limits };
        let start = (!is_over).then(|| (Box::new(bound.clone()), run.clone(), own_limits))?;
        // SAFETY: the caller's promise.
        let length = unsafe { skim(run.by_ref().take(max_length), bound, &mut limits) };
        (total, is_over) = (total + length, length < max_length);
        (length > 0).then_some((start, length))
    });
    renderer.gather_round(
        stretches,
        |((mut bound, run, mut limits), length), gatherer| {
            // The limits are checked again, in case something has changed indirect arguments since they were skimmed.
            for element in run.take(length) {
                // SAFETY: the caller's promise.
                unsafe {
                    element.take(&mut bound, &mut limits, |bound, draw| {
                        if draw.count > 0 && draw.instance_count > 0 && bound.send(gatherer.tracker()) {
                            gatherer.draw(draw);
                        }
                    })
                };
            }
        },
        scope,
    );
    bound.mark_unsent();
    total
}
