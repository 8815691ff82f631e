//! Compute shaders whose vectors run on from one workgroup into the next.

use ash::vk;
use harness::{Binding, vulkan};

use crate::shader_features::{glsl, gpu, options, run};
use crate::support::{assert_same, in_child, instruction_sets};

const SIZES: [[u32; 3]; 9] =
    [[1, 1, 1], [3, 1, 1], [1, 2, 2], [8, 1, 1], [4, 4, 4], [8, 8, 1], [5, 3, 2], [48, 1, 1], [16, 2, 1]];
const COUNTS: [[u32; 3]; 5] = [[1, 1, 1], [37, 2, 3], [1, 41, 2], [1, 1, 19], [700, 1, 1]];
const BASE: [u32; 3] = [3, 1, 2];

fn with_and_without_packing(body: fn()) {
    for isa in instruction_sets() {
        in_child(&[("LAPILLI_ISA", isa), ("LAPILLI_HANG_SECONDS", "20")], body);
    }
    in_child(&[("LAPILLI_DISABLE", "packing")], body);
}

fn grid([columns, rows, layers]: [u32; 3]) -> impl Iterator<Item = [u32; 3]> {
    (0..columns * rows * layers)
        .map(move |index| [index % columns, index / columns % rows, index / columns / rows])
}

/// Adds `expression` to a word for each invocation, so that one which runs twice shows. `expected` is given the
/// workgroup, the local ID, the local index and the size.
fn check(expression: &str, expected: fn([u32; 3], [u32; 3], u32, [u32; 3]) -> u32) {
    let (gpu, [left, top, near]) = (gpu(options()), BASE);
    for size @ [x, y, z] in SIZES {
        let shader = glsl(&format!(
            "layout(local_size_x = {x}, local_size_y = {y}, local_size_z = {z}) in;
            layout(binding = 0) buffer Values {{ uint values[]; }};
            uint code(uvec3 id) {{ return id.x + 1000 * id.y + 1000000 * id.z; }}
            void main() {{
                uvec3 at = gl_GlobalInvocationID - uvec3({left}, {top}, {near}) * gl_WorkGroupSize, extent = gl_NumWorkGroups * gl_WorkGroupSize;
                values[(at.z * extent.y + at.y) * extent.x + at.x] += {expression};
            }}"
        ));
        let values = gpu.buffer(&[0_u32; 50_000]);
        let pipeline = gpu.compute_with(
            shader,
            &[gpu.set(&[Binding::storage(values)])],
            vk::PipelineCreateFlags::DISPATCH_BASE,
        );
        for count in COUNTS {
            gpu.write(values, &[0_u32; 50_000]);
            gpu.run(|commands| {
                commands.bind(&pipeline);
                vulkan!(gpu.cmd_dispatch_base(
                    commands.handle,
                    left,
                    top,
                    near,
                    count[0],
                    count[1],
                    count[2]
                ));
            });
            let mut wanted = Vec::from_iter(grid([0, 1, 2].map(|axis| count[axis] * size[axis])).map(|at| {
                let local = [0, 1, 2].map(|axis| at[axis] % size[axis]);
                let workgroup = [0, 1, 2].map(|axis| BASE[axis] + at[axis] / size[axis]);
                expected(workgroup, local, (local[2] * y + local[1]) * x + local[0], size)
            }));
            wanted.resize(50_000, 0);
            assert_same(&gpu.read::<u32>(values), &wanted, &format!("{count:?} workgroups of {size:?}"));
        }
    }
}

fn code([x, y, z]: [u32; 3]) -> u32 {
    x + 1000 * y + 1_000_000 * z
}

#[test]
fn each_invocation_runs_once_with_its_own_local_ids() {
    with_and_without_packing(|| {
        check("code(gl_LocalInvocationID) * 128 + gl_LocalInvocationIndex + 1", |_, local, index, _| {
            code(local) * 128 + index + 1
        });
    });
}

#[test]
fn each_invocation_knows_its_workgroup() {
    with_and_without_packing(|| check("code(gl_WorkGroupID)", |workgroup, _, _, _| code(workgroup)));
}

#[test]
fn subgroups_stay_inside_their_workgroups() {
    with_and_without_packing(|| {
        check(
            "subgroupAdd(code(gl_WorkGroupID) + gl_LocalInvocationIndex) + 77 * gl_SubgroupID",
            |workgroup, _, index, size| {
                let members = index / 8 * 8..(index / 8 * 8 + 8).min(size.iter().product());
                members.map(|member| code(workgroup) + member).sum::<u32>() + 77 * (index / 8)
            },
        );
    });
}

#[test]
fn workgroups_of_one_invocation_take_a_lock_in_turn() {
    with_and_without_packing(|| {
        let shader = glsl(
            "layout(binding = 0) coherent buffer Values { uint lock, sum; };
            void main() {
                while (atomicCompSwap(lock, 0, 1) != 0) {}
                memoryBarrierBuffer();
                sum += gl_GlobalInvocationID.x;
                memoryBarrierBuffer();
                atomicExchange(lock, 0);
            }",
        );
        assert_eq!(run(&gpu(options()), shader, &[0_u32; 2], 100), [0, 4950]);
    });
}
