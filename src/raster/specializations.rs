//! Cutting a list of quads into parts, each for the fastest kernel that can shade it.

use crate::kernel::abi::Quad;
use crate::kernel::fragment::QuadSpecialization;

/// The fewest quads of one primitive that are worth a call of their own.
const LONG_RUN: usize = 32;

/// Cuts a list of quads by the specialization that suits each part. Two vectors have `pair` quads of fragments, and
/// each of those takes `group` places in the list. Every cut falls between vectors, so each lane has the same
/// neighbours as without it.
pub fn cut_by_specialization(
    mut quads: &[Quad],
    pair: usize,
    group: usize,
) -> impl Iterator<Item = (QuadSpecialization, &[Quad])> {
    let (pair, long_run) = (pair * group, LONG_RUN * group);
    std::iter::from_fn(move || {
        // The quads of a primitive follow each other.
        let share_primitive = |first: usize, last: usize| {
            quads.get(last).is_some_and(|last| last.primitive == quads[first].primitive)
        };
        let pairs_while = |holds: &dyn Fn(usize) -> bool| {
            let mut length = 0;
            while length + pair <= quads.len() && holds(length) {
                length += pair;
            }
            length
        };
        let (specialization, length) = match quads.len() {
            0 => return None,
            length if length < pair => (QuadSpecialization::Any, length),
            _ if share_primitive(0, long_run - 1) => (
                QuadSpecialization::PairsOfOnePrimitive,
                pairs_while(&|start| share_primitive(0, start + pair - 1)),
            ),
            _ => (
                QuadSpecialization::Pairs,
                pairs_while(&|start| !share_primitive(start, start + long_run - 1)),
            ),
        };
        quads.split_off(..length).map(|part| (specialization, part))
    })
}
