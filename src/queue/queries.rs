//! The queries that a command buffer has begun, and those that it has ended but not yet published.
//!
//! The renderer counts late, when it runs its tiles, so a result is final only once the rendering has ended.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::device::Runtime;
use crate::draw::Renderer;
use crate::host_memory::{OutOfMemory, TryGrow};
use crate::resource::query::{self, QueryKind, QueryPool};
use crate::resource::{Counter, Tally};

#[derive(Default)]
pub struct Queries<'a> {
    active: Vec<Query<'a>>,
    ended: Vec<Query<'a>>,
}

struct Query<'a> {
    pool: &'a QueryPool,
    /// The places that the query takes in its pool, one for each view. The first gets the count of all the views.
    places: Range<u32>,
    source: QuerySource,
}

enum QuerySource {
    Samples(Arc<AtomicU64>),
    Tally { tally: Arc<Tally>, stream: u8 },
    Clock,
}

fn lose_on_failure(outcome: Result<(), OutOfMemory>, runtime: &Runtime) {
    if outcome.is_err() {
        runtime.lose("there is no memory for the queries of a render pass");
    }
}

impl<'a> Queries<'a> {
    pub fn begin(&mut self, pool: &'a QueryPool, places: Range<u32>, stream: u8) {
        let source = match pool.kind() {
            QueryKind::Occlusion => QuerySource::Samples(Arc::default()),
            _ => QuerySource::Tally { tally: Arc::default(), stream },
        };
        self.active.push(Query { pool, places, source });
    }

    pub fn end(&mut self, pool: &QueryPool, first: u32, runtime: &Runtime) {
        let is_named = |query: &mut Query<'_>| std::ptr::eq(query.pool, pool) && query.places.start == first;
        lose_on_failure(self.ended.try_extend(self.active.extract_if(.., is_named)), runtime);
    }

    pub fn write_timestamp(&mut self, pool: &'a QueryPool, places: Range<u32>, runtime: &Runtime) {
        lose_on_failure(self.ended.try_push(Query { pool, places, source: QuerySource::Clock }), runtime);
    }

    fn tallies(&self) -> impl Iterator<Item = &Arc<Tally>> {
        self.active.iter().filter_map(|query| match &query.source {
            QuerySource::Tally { tally, .. } => Some(tally),
            _ => None,
        })
    }

    /// Counts work that the renderer does not see.
    pub fn add(&self, counter: Counter, amount: u64) {
        self.tallies().for_each(|tally| tally.add(counter, amount));
    }

    /// Tells the renderer where the counts of the next draws go.
    pub fn send(&self, renderer: &mut Renderer) {
        let samples = self.active.iter().find_map(|query| match &query.source {
            QuerySource::Samples(counter) => Some(counter.clone()),
            _ => None,
        });
        renderer.set_counters(samples, self.tallies().cloned().collect());
    }

    /// Says whether a query has ended, and waits to be published.
    pub fn has_ended(&self) -> bool {
        !self.ended.is_empty()
    }

    /// Makes the ended queries available. Call it outside a rendering.
    pub fn publish(&mut self, runtime: &Runtime) {
        if self.ended.is_empty() {
            return;
        }
        for Query { pool, mut places, source } in self.ended.drain(..) {
            let Some(first) = places.next() else { continue };
            match source {
                QuerySource::Samples(counter) => pool.publish(first, [counter.load(Ordering::Acquire)]),
                QuerySource::Tally { tally, stream } => {
                    pool.publish(first, pool.kind().counters(stream).iter().map(|&each| tally.get(each)));
                }
                QuerySource::Clock => pool.publish(first, [query::timestamp()]),
            }
            places.for_each(|place| pool.publish(place, std::iter::repeat(0)));
        }
        runtime.notify();
    }
}
