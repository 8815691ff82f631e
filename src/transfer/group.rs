//! Running consecutive copies and fills side by side, where each is too small to spread over the workers by itself.

use std::ops::Range;

use rayon::iter::{IndexedParallelIterator, IntoParallelRefIterator, ParallelIterator};
use smallvec::SmallVec;

use super::{bytes, refresh};
use crate::command::Transfer;
use crate::command::copy::Step;
use crate::device::job_graph;

/// Each transfer of a group is compared with all the others, so no group has more than this.
pub const MAX_GROUP_LENGTH: usize = 64;
/// A transfer of fewer bytes takes less time than comparing it and handing it over.
const MIN_BYTES: u64 = 4 << 10;

/// The addresses that a transfer reads and writes, and how many bytes it moves.
struct Accesses {
    read: Range<u64>,
    written: Range<u64>,
    bytes: u64,
}

impl Accesses {
    /// Gives those of a transfer that only moves bytes, and enough of them for a group.
    fn of(transfer: &Transfer) -> Option<Self> {
        let (read, destination) = match transfer {
            Transfer::Copy(Step::Bytes { source, destination }) => (source.addresses(), destination),
            Transfer::Fill { destination, .. } => (0..0, destination),
            _ => return None,
        };
        let bytes = destination.extent.iter().product();
        (bytes >= MIN_BYTES).then(|| Accesses { read, written: destination.addresses(), bytes })
    }

    fn conflicts_with(&self, other: &Self) -> bool {
        let meet = |a: &Range<u64>, b: &Range<u64>| a.start < b.end && b.start < a.end;
        meet(&self.written, &other.written)
            || meet(&self.written, &other.read)
            || meet(&self.read, &other.written)
    }
}

pub fn may_be_grouped(transfer: &Transfer) -> bool {
    Accesses::of(transfer).is_some()
}

/// Carries out the first transfers for as long as they [`may_be_grouped`] and none touches what another writes, and says how
/// many that was.
///
/// # Safety
/// Each transfer meets the conditions of [`super::run`].
pub unsafe fn run_group(transfers: &[Transfer]) -> usize {
    let mut group = SmallVec::<[Accesses; 8]>::new();
    for accesses in transfers.iter().take(MAX_GROUP_LENGTH).map_while(Accesses::of) {
        if group.iter().any(|earlier| earlier.conflicts_with(&accesses)) {
            break;
        }
        group.push(accesses);
    }
    // SAFETY: the caller's promise, and no other transfer of the group touches what this one writes.
    let run = |transfer: &Transfer| unsafe {
        match transfer {
            Transfer::Copy(Step::Bytes { source, destination }) => bytes::copy(source, destination),
            Transfer::Fill { destination, texel, texel_bytes } => {
                bytes::fill(destination, *texel, *texel_bytes)
            }
            _ => unreachable!("a group has only transfers that move bytes"),
        }
    };
    let (transfers, total) = (&transfers[..group.len()], group.iter().map(|it| it.bytes).sum::<u64>());
    match total.div_ceil(bytes::MAX_TASK_BYTES) as usize {
        tasks @ 2.. => job_graph::phase("bytes", |phase| {
            let transfers = transfers.par_iter().with_min_len(group.len() / tasks.next_power_of_two());
            transfers.for_each(|transfer| phase.job(|| run(transfer)))
        }),
        _ => transfers.iter().for_each(run),
    }
    group.into_iter().map(|accesses| refresh::after_write(accesses.written)).count()
}
