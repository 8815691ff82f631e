//! Subgroup operations see only the active invocations of their own subgroup, on every vector width.

use super::{LANES, glsl_1_4, read, run_on};
use crate::jit::Isa;

/// A bit for each invocation that is active. It leaves gaps of one and of two, and a subgroup without its first.
const ACTIVE: i32 = 0b0111_0110_1100_1011;

/// Stores an expression of `i` and `v` in the active invocations. The others leave their index.
pub fn shader(expression: &str) -> Vec<u32> {
    let extensions = ["vote", "ballot", "shuffle", "shuffle_relative", "arithmetic", "clustered", "quad"]
        .map(|name| format!("#extension GL_KHR_shader_subgroup_{name} : require\n"));
    let source = format!(
        "{}layout(local_size_x = {LANES}) in;
        layout(binding = 0) buffer Data {{ int data[]; }};
        void main() {{
            int i = int(gl_LocalInvocationIndex), v = (i * 5 + 3) % 7 - 2;
            if (({ACTIVE} >> i & 1) != 0) data[i] = int({expression});
        }}",
        extensions.concat()
    );
    glsl_1_4("comp", &source)
}

fn is_active(i: i32) -> bool {
    ACTIVE >> i & 1 != 0
}

fn v(i: i32) -> i32 {
    (i * 5 + 3) % 7 - 2
}

/// The active invocations of the cluster that `i` is in.
fn peers(i: i32, size: i32) -> impl Iterator<Item = i32> {
    (i & -size..(i & -size) + size).filter(|&peer| is_active(peer))
}

/// An inactive invocation reads as zero.
fn v_if_active(i: i32) -> i32 {
    if is_active(i) { v(i) } else { 0 }
}

#[track_caller]
fn check(expression: &str, expected: impl Fn(i32) -> i32) {
    let program = read(&shader(expression)).unwrap();
    for isa in Isa::ALL.into_iter().filter(|isa| isa.is_available()) {
        let expected = (0..isa.lanes() as i32).map(|i| if is_active(i) { expected(i) } else { i });
        assert_eq!(run_on(&program, isa), expected.collect::<Vec<_>>(), "{expression} on {isa:?}");
    }
}

#[test]
fn built_ins_follow_from_the_index() {
    check(
        "gl_SubgroupSize + 10 * gl_NumSubgroups + 100 * gl_SubgroupID + 1000 * gl_SubgroupInvocationID",
        |i| 28 + 100 * (i / 8) + 1000 * (i % 8),
    );
    check(
        "gl_SubgroupGtMask.x << 16 | gl_SubgroupEqMask.x << 8 | gl_SubgroupLtMask.x | gl_SubgroupGeMask.y",
        |i| (0xfe << (i % 8) & 0xff) << 16 | 0x100 << (i % 8) | ((1 << (i % 8)) - 1),
    );
}

#[test]
fn votes_and_ballots_count_active_invocations() {
    check("subgroupElect()", |i| (peers(i, 8).next() == Some(i)).into());
    check("subgroupAll(i != 2 && i != 9)", |i| (i < 8).into());
    check("subgroupAny(i == 2 || i == 9)", |i| (i >= 8).into());
    check("subgroupAllEqual(vec2(1, i > 12))", |i| (i < 8).into());
    let ballot = |i| peers(i, 8).filter(|&peer| v(peer) > 0).map(|peer| 1 << (peer % 8)).sum::<i32>();
    check("subgroupBallot(v > 0).x", ballot);
    check("subgroupBallotExclusiveBitCount(subgroupBallot(v > 0))", |i| {
        (ballot(i) & ((1 << (i % 8)) - 1)).count_ones() as i32
    });
    check("subgroupBallotFindMSB(uvec4(0x100 + i + 1)) + 10 * subgroupBallotFindLSB(uvec4(i + 1))", |i| {
        ((i + 1).ilog2() + 10 * (i + 1).trailing_zeros()) as i32
    });
    check("subgroupInverseBallot(uvec4(0x0a))", |i| matches!(i % 8, 1 | 3).into());
}

#[test]
fn shuffles_stay_inside_their_subgroup() {
    check("subgroupBroadcastFirst(double(v))", |i| v(peers(i, 8).next().unwrap()));
    check("subgroupBroadcast(v > 0, 6)", |i| (v(i & 8 | 6) > 0).into());
    check("subgroupShuffleXor(v, 7)", |i| v_if_active(i ^ 7));
    check("subgroupShuffleUp(v, 1)", |i| v_if_active(i & 8 | (i - 1) & 7));
    check("subgroupQuadSwapDiagonal(v)", |i| v_if_active(i ^ 3));
    check("subgroupQuadBroadcast(v, 1)", |i| v_if_active(i & !3 | 1));
}

pub const MIXED: &str = "subgroupClusteredAdd(v, 4) + 100 * subgroupBallotBitCount(subgroupBallot(true))";

#[test]
fn scans_pass_over_inactive_invocations() {
    let before = |i| peers(i, 8).filter(move |&peer| peer < i).map(v);
    check("subgroupAdd(v)", |i| peers(i, 8).map(v).sum());
    check("subgroupInclusiveAdd(double(v))", |i| before(i).sum::<i32>() + v(i));
    check("subgroupExclusiveMul(float(v + 3))", |i| before(i).map(|v| v + 3).product());
    check("subgroupExclusiveMin(v)", |i| before(i).min().unwrap_or(i32::MAX));
    check("subgroupExclusiveAnd(v > 0)", |i| before(i).all(|v| v > 0).into());
    check(MIXED, |i| peers(i, 4).map(v).sum::<i32>() + 100 * peers(i, 8).count() as i32);
    check("subgroupMax(v > 1 ? intBitsToFloat(-1) : v)", |i| {
        peers(i, 8).map(v).filter(|&v| v <= 1).max().unwrap()
    });
}
