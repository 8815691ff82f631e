//! Noticing that the application waits for a fence by asking for its status again and again.
//!
//! Beside a GPU that costs little. Here it takes a processor from the workers that it waits for.

use std::time::{Duration, Instant};

/// Queries that are further apart than this have other work between them.
const MAX_GAP: Duration = Duration::from_micros(100);
/// Queries are a busy wait once they have gone on for this long.
const MIN_LENGTH: Duration = Duration::from_micros(500);

/// The latest run of queries that followed each other closely, and found the fence unsignalled.
#[derive(Default)]
pub struct QueryStreak {
    /// When the first query began, and when the last one ended.
    span: Option<(Instant, Instant)>,
}

impl QueryStreak {
    /// Notes a query that begins now, and says whether it belongs to a busy wait.
    pub fn begin_query(&mut self, now: Instant) -> bool {
        let first = self.span.filter(|&(_, last)| now - last <= MAX_GAP).map_or(now, |(first, _)| first);
        self.span = Some((first, now));
        now - first >= MIN_LENGTH
    }

    /// Notes the end of a query that slept, so that the sleep does not count as a gap.
    pub fn end_query(&mut self, now: Instant) {
        self.span = self.span.map(|(first, _)| (first, now));
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::QueryStreak;

    #[test]
    fn only_a_long_run_of_close_queries_is_a_busy_wait() {
        let (start, mut streak) = (Instant::now(), QueryStreak::default());
        let at = |microseconds| start + Duration::from_micros(microseconds);
        assert!((0..50).all(|query| !streak.begin_query(at(query * 200))));
        assert_eq!((0..50).find(|query| streak.begin_query(at(20_000 + query * 50))), Some(10));
        streak.end_query(at(21_500));
        assert!(streak.begin_query(at(21_550)));
        assert!(!streak.begin_query(at(21_700)));
    }
}
