//! Subgroups of one workgroup that wait for each other in loops.

use crate::shader_features::{glsl, gpu, options, run};
use crate::support::{assert_same, in_child, instruction_sets};

/// Runs a shader of 64 invocations on each instruction set. `values` starts as zeros, and must end as `expected`.
fn check(body: &str, groups: u32, expected: &[u32]) {
    for isa in instruction_sets() {
        in_child(&[("LAPILLI_ISA", isa), ("LAPILLI_HANG_SECONDS", "20")], || {
            let shader = glsl(&format!(
                "layout(local_size_x = 16, local_size_y = 4) in;
                layout(binding = 0) coherent buffer Values {{ uint values[]; }};
                shared uint turn;
                void main() {{
                    if (gl_LocalInvocationIndex == 0) turn = 0;
                    {body}
                }}"
            ));
            assert_same(&run(&gpu(options()), shader, &vec![0_u32; expected.len()], groups), expected, isa);
        });
    }
}

#[test]
fn subgroups_take_a_lock_in_turn() {
    let body = "
        if (subgroupElect()) {
            while (atomicCompSwap(values[0], 0, 1) != 0) {}
            memoryBarrierBuffer();
            values[1] += gl_SubgroupSize;
            memoryBarrierBuffer();
            atomicExchange(values[0], 0);
        }";
    check(body, 20, &[0, 20 * 64]);
}

#[test]
fn a_subgroup_waits_for_later_ones_and_a_barrier_waits_for_all() {
    let body = "
        barrier();
        while (atomicAdd(turn, 0) != gl_NumSubgroups - 1 - gl_SubgroupID) {}
        subgroupBarrier();
        if (subgroupElect()) atomicAdd(turn, 1);
        barrier();
        values[gl_LocalInvocationID.y * 16 + gl_LocalInvocationID.x] = turn * gl_SubgroupSize + subgroupAdd(1) - gl_SubgroupSize;";
    check(body, 1, &[64; 64]);
}

#[test]
fn a_loop_may_poll_coherent_memory_through_a_flag_of_its_own() {
    let body = "
        if (gl_LocalInvocationIndex == 63) values[0] = 7;
        subgroupMemoryBarrier();
        for (bool done = false; !done;) {
            if (values[0] == 7) done = true;
        }
        atomicAdd(values[1], 1);";
    check(body, 1, &[7, 64]);
}

#[test]
fn a_loop_may_poll_shared_memory_behind_a_memory_barrier() {
    let body = "
        barrier();
        if (gl_LocalInvocationIndex == 40) turn = 1;
        do { memoryBarrierShared(); } while (turn == 0);
        atomicAdd(values[0], turn);";
    check(body, 3, &[3 * 64]);
}
