//! Query pools. The executor counts elsewhere, and publishes each result here once it is final.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use ash::vk;
use smallvec::{SmallVec, smallvec};

use super::tally::Counter;

/// A `VkQueryType`, with what it counts.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum QueryKind {
    Occlusion,
    Timestamp,
    Statistics(vk::QueryPipelineStatisticFlags),
    FeedbackStream,
    PrimitivesGenerated,
    MeshPrimitivesGenerated,
    /// Any property of an acceleration structure.
    Structure,
}

impl QueryKind {
    pub fn new(query_type: vk::QueryType, statistics: vk::QueryPipelineStatisticFlags) -> Self {
        match query_type {
            vk::QueryType::TIMESTAMP => Self::Timestamp,
            vk::QueryType::PIPELINE_STATISTICS => Self::Statistics(statistics),
            vk::QueryType::TRANSFORM_FEEDBACK_STREAM_EXT => Self::FeedbackStream,
            vk::QueryType::PRIMITIVES_GENERATED_EXT => Self::PrimitivesGenerated,
            vk::QueryType::MESH_PRIMITIVES_GENERATED_EXT => Self::MeshPrimitivesGenerated,
            vk::QueryType::ACCELERATION_STRUCTURE_COMPACTED_SIZE_KHR
            | vk::QueryType::ACCELERATION_STRUCTURE_SERIALIZATION_SIZE_KHR
            | vk::QueryType::ACCELERATION_STRUCTURE_SERIALIZATION_BOTTOM_LEVEL_POINTERS_KHR
            | vk::QueryType::ACCELERATION_STRUCTURE_SIZE_KHR => Self::Structure,
            _ => Self::Occlusion,
        }
    }

    /// The counters that make up a result, in its order. Occlusion queries, timestamps and properties read none.
    pub fn counters(self, stream: u8) -> SmallVec<[Counter; Counter::STATISTICS.len()]> {
        match self {
            Self::Occlusion | Self::Timestamp | Self::Structure => smallvec![],
            Self::Statistics(flags) => {
                let chosen = (0..).zip(Counter::STATISTICS).filter(|(bit, _)| flags.as_raw() >> bit & 1 != 0);
                chosen.map(|(_, counter)| counter).collect()
            }
            Self::FeedbackStream => {
                smallvec![Counter::PrimitivesWritten(stream), Counter::PrimitivesNeeded(stream)]
            }
            Self::PrimitivesGenerated => smallvec![Counter::PrimitivesGenerated(stream)],
            Self::MeshPrimitivesGenerated => smallvec![Counter::MeshPrimitivesGenerated],
        }
    }

    /// The numbers in a result.
    fn width(self) -> usize {
        if matches!(self, Self::Occlusion | Self::Timestamp | Self::Structure) {
            1
        } else {
            self.counters(0).len()
        }
    }
}

/// A `VkQueryPool`.
pub struct QueryPool {
    kind: QueryKind,
    /// The words of the queries. Each has one that is 1 if it is available, and then its numbers.
    words: Vec<AtomicU64>,
}

/// How results are written to the application's memory.
#[derive(Clone, Copy)]
pub struct ResultLayout {
    pub stride: u64,
    pub flags: vk::QueryResultFlags,
}

impl QueryPool {
    pub fn new(kind: QueryKind, count: u32) -> Result<Self, vk::Result> {
        let (mut words, length) = (Vec::new(), count as usize * (1 + kind.width()));
        words.try_reserve_exact(length).map_err(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY)?;
        words.resize_with(length, AtomicU64::default);
        Ok(Self { kind, words })
    }

    pub fn kind(&self) -> QueryKind {
        self.kind
    }

    /// The availability and the numbers of each query of a range that the pool has.
    fn select(&self, range: Range<u32>) -> impl Iterator<Item = (&AtomicU64, &[AtomicU64])> {
        let queries = self.words.chunks(1 + self.kind.width());
        queries.skip(range.start as usize).take(range.len()).map(|words| (&words[0], &words[1..]))
    }

    pub fn reset(&self, range: Range<u32>) {
        self.select(range).for_each(|(available, _)| available.store(0, Ordering::Release));
    }

    /// Makes a result available. Waiters see it after the next `Runtime::notify`.
    pub fn publish(&self, index: u32, values: impl IntoIterator<Item = u64>) {
        if let Some((available, numbers)) = self.select(index..u32::MAX).next() {
            numbers.iter().zip(values).for_each(|(number, value)| number.store(value, Ordering::Relaxed));
            available.store(1, Ordering::Release);
        }
    }

    pub fn are_available(&self, range: Range<u32>) -> bool {
        self.select(range).all(|(available, _)| available.load(Ordering::Acquire) != 0)
    }

    /// Gives `write` the offset and the bytes of each number that is due. Returns whether every query was
    /// available.
    pub fn write_results(
        &self,
        range: Range<u32>,
        layout: ResultLayout,
        mut write: impl FnMut(u64, &[u8]),
    ) -> bool {
        let has = |flag| layout.flags.contains(flag);
        let mut all_available = true;
        for (index, (available, numbers)) in (0..).zip(self.select(range)) {
            let offset = layout.stride.saturating_mul(index);
            let mut write_number = |position: u64, number: u64| {
                if has(vk::QueryResultFlags::TYPE_64) {
                    write(offset.saturating_add(8 * position), &number.to_ne_bytes());
                } else {
                    write(offset.saturating_add(4 * position), &(number as u32).to_ne_bytes());
                }
            };
            let available = available.load(Ordering::Acquire) != 0;
            if available || has(vk::QueryResultFlags::PARTIAL) {
                for (position, number) in (0..).zip(numbers) {
                    write_number(position, if available { number.load(Ordering::Relaxed) } else { 0 });
                }
            }
            if has(vk::QueryResultFlags::WITH_AVAILABILITY) {
                write_number(numbers.len() as u64, available.into());
            }
            all_available &= available;
        }
        all_available
    }
}

/// Reads the device's clock, which counts the nanoseconds of the system's monotonic one.
pub fn timestamp() -> u64 {
    crate::os::clock::monotonic()
}

#[cfg(test)]
mod tests {
    use ash::vk::QueryResultFlags as Flags;

    use super::{Counter, QueryKind, QueryPool, ResultLayout};

    /// Two queries, of which the second is available, over words that start as 9.
    fn results(flags: Flags) -> [u32; 4] {
        let pool = QueryPool::new(QueryKind::Occlusion, 2).unwrap();
        pool.publish(0, [4]);
        pool.publish(1, [(1 << 32) + 5]);
        pool.reset(0..1);
        let mut words = [9; 4];
        let all_available = pool.write_results(0..2, ResultLayout { stride: 8, flags }, |offset, bytes| {
            bytemuck::bytes_of_mut(&mut words)[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        });
        assert!(!all_available);
        words
    }

    #[test]
    fn statistics_come_in_the_order_of_their_bits() {
        use ash::vk::QueryPipelineStatisticFlags as Statistic;
        let flags = Statistic::MESH_SHADER_INVOCATIONS_EXT | Statistic::CLIPPING_PRIMITIVES;
        let counters = QueryKind::Statistics(flags).counters(0);
        assert_eq!(*counters, [Counter::ClippingPrimitives, Counter::MeshShaderInvocations]);
    }

    #[test]
    fn an_unavailable_result_is_written_only_if_a_partial_one_will_do() {
        assert_eq!(results(Flags::empty()), [9, 9, 5, 9]);
        assert_eq!(results(Flags::WITH_AVAILABILITY), [9, 0, 5, 1]);
        assert_eq!(results(Flags::PARTIAL | Flags::TYPE_64), [0, 0, 5, 1]);
    }
}
