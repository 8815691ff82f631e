//! Compute shaders: identifiers, control flow, shared memory, atomics, and what feeds them.

use ash::vk;
use harness::{Binding, Shader, vulkan};

use crate::support::{self, assert_same, dispatch};

/// Runs a shader whose one binding is `values`, an array of `uint` that starts as `initial`.
fn transform(source: &str, initial: &[u32], groups: [u32; 3]) -> Vec<u32> {
    let gpu = support::gpu();
    let buffer = gpu.buffer(initial);
    let source = format!("layout(binding = 0) buffer Values {{ uint values[]; }};\n{source}");
    dispatch(&gpu, &source, &[Binding::storage(buffer)], groups);
    gpu.read(buffer)
}

#[test]
fn every_invocation_runs_once_with_its_identifiers() {
    let source = "
        layout(local_size_x = 5, local_size_y = 3, local_size_z = 2) in;
        void main() {
            uvec3 id = gl_GlobalInvocationID, size = gl_NumWorkGroups * gl_WorkGroupSize;
            uint index = (id.z * size.y + id.y) * size.x + id.x;
            uint digits = uint(dot(gl_WorkGroupID, vec3(1, 10, 100))
                + dot(gl_LocalInvocationID, vec3(1e3, 1e4, 1e5)));
            values[index] += digits + 1000000 * (gl_LocalInvocationIndex + 1);
        }";
    let expected = (0..15 * 6 * 8).map(|index| {
        let [x, y, z] = [index % 15, index / 15 % 6, index / 90];
        let local_index = x % 5 + y % 3 * 5 + z % 2 * 15;
        x / 5
            + y / 3 * 10
            + z / 2 * 100
            + x % 5 * 1000
            + y % 3 * 10_000
            + z % 2 * 100_000
            + 1_000_000 * (local_index + 1)
    });
    assert_same(&transform(source, &[0; 720], [3, 2, 4]), &Vec::from_iter(expected), "identifiers");
}

#[test]
fn barriers_in_a_loop_order_shared_memory() {
    let source = "
        layout(local_size_x = 100) in;
        shared uint sums[100];
        void main() {
            uint i = gl_LocalInvocationIndex, own = values[gl_GlobalInvocationID.x];
            sums[i] = own;
            for (uint step = 1; step < 100; step *= 2) {
                barrier();
                uint before = i >= step ? sums[i - step] : 0;
                barrier();
                sums[i] += before;
            }
            values[gl_GlobalInvocationID.x] = sums[i] - own;
        }";
    let input: Vec<u32> = (0..700).map(|i| i * i % 97).collect();
    let expected = (0..700).map(|i| input[i / 100 * 100..i].iter().sum());
    assert_same(&transform(source, &input, [7, 1, 1]), &Vec::from_iter(expected), "prefix sums");
}

#[test]
fn atomics_lose_no_update_and_return_each_old_value_once() {
    let source = "
        layout(local_size_x = 50) in;
        shared uint group_sum;
        void main() {
            uint i = gl_GlobalInvocationID.x;
            if (gl_LocalInvocationIndex == 0) group_sum = 0;
            barrier();
            atomicAdd(group_sum, i);
            barrier();
            if (gl_LocalInvocationIndex == 49) atomicAdd(values[0], group_sum);
            atomicMax(values[1], i);
            atomicOr(values[2], 1u << (i % 20));
            atomicXor(values[3], i * i);
            if (atomicCompSwap(values[4], 0, 77) == 0) atomicAdd(values[5], 1);
            values[7 + atomicAdd(values[6], 1)] += 1;
        }";
    let totals = [(0..5000).sum(), 4999, 0xf_ffff, (0..5000).fold(0, |bits, i| bits ^ (i * i)), 77, 1, 5000];
    assert_same(&transform(source, &[0; 5007], [100, 1, 1]), &[&totals[..], &[1; 5000]].concat(), "values");
}

#[test]
fn atomics_on_shared_memory_take_turns_whether_or_not_invocations_share_an_address() {
    type Operation = (&'static str, fn(u32, u32) -> u32);
    let operations: [Operation; 7] = [
        ("Add", u32::wrapping_add),
        ("And", |old, operand| old & operand),
        ("Or", |old, operand| old | operand),
        ("Xor", |old, operand| old ^ operand),
        ("Min", u32::min),
        ("Max", u32::max),
        ("Exchange", |_, operand| operand),
    ];
    let input = Vec::from_iter((0..50u32).map(|i| (i + 1).wrapping_mul(0x9e37_79b9) >> (i % 8)));
    for (name, operation) in operations {
        let source = format!(
            "layout(local_size_x = 50) in;
            shared uint cells[4];
            void main() {{
                uint i = gl_LocalInvocationIndex, operand = values[i];
                if (i < 4) cells[i] = 0x0fff0fff;
                barrier();
                if (i % 7 != 0) values[i] = atomic{name}(cells[3], operand);
                values[50 + i] = atomic{name}(cells[operand % 3], operand);
            }}"
        );
        let (mut cells, mut expected) = ([0x0fff_0fff; 4], [&input[..], &[0; 50]].concat());
        for (i, &operand) in input.iter().enumerate() {
            for (cell, place) in
                [(3, i), (operand as usize % 3, 50 + i)].into_iter().skip((i % 7 == 0).into())
            {
                (expected[place], cells[cell]) = (cells[cell], operation(cells[cell], operand));
            }
        }
        assert_same(&transform(&source, &[&input[..], &[0; 50]].concat(), [1; 3]), &expected, name);
    }
}

#[test]
fn divergent_loops_switches_and_returns_keep_each_invocation_on_its_path() {
    let source = "
        layout(local_size_x = 37) in;
        uint collatz_steps(uint n) {
            for (uint steps = 0; ; steps++) {
                if (n <= 1) return steps;
                n = n % 2 == 0 ? n / 2 : 3 * n + 1;
            }
        }
        void main() {
            uint i = gl_GlobalInvocationID.x, tally[5] = uint[](0, 0, 0, 0, 0);
            if (i % 11 == 10) return;
            for (uint j = 0; j < i % 9; j++) {
                switch ((i + j) % 4) {
                    case 0: continue;
                    case 1: tally[j % 5] += 100;
                    case 2: tally[i % 5] += collatz_steps(i + j); break;
                    default: tally[0] += 1;
                }
                if (tally[i % 5] > 150) break;
            }
            values[i] = tally[0] + 2 * tally[1] + 3 * tally[2] + 4 * tally[3] + 5 * tally[4];
        }";
    let collatz_steps = |start: usize| {
        let next = |&n: &usize| (n > 1).then_some(if n % 2 == 0 { n / 2 } else { 3 * n + 1 });
        std::iter::successors(Some(start), next).count() as u32 - 1
    };
    let expected = |i: usize| {
        let mut tally = [0; 5];
        for j in 0..i % 9 {
            match (i + j) % 4 {
                0 => continue,
                3 => tally[0] += 1,
                case => {
                    tally[j % 5] += if case == 1 { 100 } else { 0 };
                    tally[i % 5] += collatz_steps(i + j);
                }
            }
            if tally[i % 5] > 150 {
                break;
            }
        }
        if i % 11 == 10 { 9999 } else { (1..).zip(tally).map(|(weight, count)| weight * count).sum() }
    };
    assert_same(
        &transform(source, &[9999; 370], [10, 1, 1]),
        &Vec::from_iter((0..370).map(expected)),
        "tallies",
    );
}

#[test]
fn built_in_functions_are_as_precise_as_the_specification_asks() {
    type Case = (&'static str, fn(f64) -> f64, f64);
    // The last number is the allowed error, relative to the result or to 1 if that is larger.
    let cases: [Case; 10] = [
        ("sin(x - 1.5)", |x| (x - 1.5).sin(), 5e-4),
        ("cos(x)", f64::cos, 5e-4),
        ("atan(x - 1.0, 0.5 - x)", |x| (x - 1.0).atan2(0.5 - x), 5e-4),
        ("exp(x)", f64::exp, 2e-6),
        ("log2(x)", f64::log2, 1e-6),
        ("pow(x, 2.5)", |x| x.powf(2.5), 5e-6),
        ("inversesqrt(x)", |x| 1.0 / x.sqrt(), 5e-7),
        ("length(vec2(x, 2))", |x| x.hypot(2.0), 1e-6),
        ("roundEven(x * 8.0) + fract(-x)", |x| (x * 8.0).round_ties_even() + (-x).rem_euclid(1.0), 0.0),
        ("determinant(inverse(mat2(x, 1, -1, 2)))", |x| 1.0 / (2.0 * x + 1.0), 1e-5),
    ];
    let inputs: Vec<f32> = (1..=192u8).map(|i| f32::from(i) / 64.0).collect();
    let gpu = support::gpu();
    for (expression, function, tolerance) in cases {
        let source = format!(
            "layout(local_size_x = 64) in;
            layout(binding = 0) buffer Values {{ float values[]; }};
            void main() {{
                float x = values[gl_GlobalInvocationID.x];
                values[gl_GlobalInvocationID.x] = {expression};
            }}"
        );
        let buffer = gpu.buffer(&inputs);
        dispatch(&gpu, &source, &[Binding::storage(buffer)], [3, 1, 1]);
        for (&x, found) in inputs.iter().zip(gpu.read::<f32>(buffer)) {
            let expected = function(x.into());
            let error = (f64::from(found) - expected).abs() / expected.abs().max(1.0);
            assert!(error <= tolerance, "{expression} at {x} is {found}, not {expected}");
        }
    }
}

#[test]
fn uniform_blocks_follow_their_layout_and_dynamic_offset() {
    let gpu = support::gpu();
    let (uniforms, result) =
        (gpu.buffer(&Vec::from_iter((0..256u16).map(f32::from))), gpu.buffer(&[0f32; 5]));
    let shader = Shader::compute(
        "struct Item { vec3 position; float weight; vec2 uv; };
        layout(binding = 0) uniform Block {
            float padded[2];
            mat3 columns;
            layout(row_major) mat3 rows;
            Item items[2];
        };
        layout(binding = 1) buffer Result { float result[5]; };
        layout(push_constant) uniform Constants { int one; };
        void main() {
            Item item = items[one];
            result = float[](padded[one], columns[2][one], rows[2][one], item.weight, item.uv.y);
        }",
    );
    let block = Binding::range(vk::DescriptorType::UNIFORM_BUFFER_DYNAMIC, uniforms, 256, 192);
    let pipeline = gpu.compute(shader, &[gpu.set(&[block, Binding::storage(result)])]);
    gpu.run(|commands| {
        commands.bind_with_offsets(&pipeline, &[512]);
        commands.push(&pipeline, &1);
        commands.dispatch([1; 3]);
    });
    assert_eq!(gpu.read::<f32>(result), [4.0, 17.0, 26.0, 43.0, 45.0].map(|word| 192.0 + word));
}

#[test]
fn specialization_sets_constants_and_the_workgroup_size() {
    let gpu = support::gpu();
    let buffer = gpu.buffer(&[0u32; 8]);
    let shader = Shader::compute(
        "layout(local_size_x_id = 0) in;
        layout(constant_id = 1) const uint SCALE = 1;
        layout(constant_id = 2) const uint UNSET = 5;
        const uint DERIVED = SCALE * 2 + UNSET;
        layout(binding = 0) buffer Values { uint values[]; };
        void main() { values[gl_LocalInvocationIndex] = DERIVED + values.length(); }",
    );
    let pipeline = gpu.compute(shader.specialized(&[6, 100]), &[gpu.set(&[Binding::storage(buffer)])]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.dispatch([1; 3]);
    });
    assert_eq!(gpu.read::<u32>(buffer), [213, 213, 213, 213, 213, 213, 0, 0]);
}

#[test]
fn an_indirect_dispatch_takes_counts_that_a_shader_wrote_into_an_array_of_buffers() {
    let gpu = support::gpu();
    let buffers = [[0u32, 1, 1, 1], [0; 4]].map(|words| gpu.buffer(&words));
    let infos = buffers.map(|buffer| vk::DescriptorBufferInfo {
        buffer: buffer.handle,
        offset: 0,
        range: vk::WHOLE_SIZE,
    });
    let shader = Shader::compute(
        "layout(binding = 0) buffer Words { uint words[4]; } buffers[2];
        layout(push_constant) uniform Constants { uint index; };
        void main() { atomicAdd(buffers[index].words[1], 1); }",
    );
    let pipeline = gpu
        .compute(shader, &[gpu.set(&[Binding::Buffers(vk::DescriptorType::STORAGE_BUFFER, infos.into())])]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.push(&pipeline, &0);
        commands.dispatch([2, 3, 1]);
        commands.dispatch([5, 0, 1]);
        commands.barrier();
        commands.push(&pipeline, &1);
        vulkan!(gpu.cmd_dispatch_indirect(commands.handle, buffers[0].handle, 4));
    });
    assert_eq!(gpu.read::<u32>(buffers[1]), [0, 7, 0, 0]);
}

#[test]
fn a_thread_with_a_small_stack_can_create_a_deeply_nested_shader() {
    const DEPTH: u32 = 240;
    let branches: String = (0..DEPTH).map(|level| format!("if (value > {level}) {{ levels++;\n")).collect();
    let shader = Shader::compute(&format!(
        "layout(binding = 0) buffer Values {{ uint value, levels; }};
        void main() {{ {branches} {} }}",
        "}".repeat(DEPTH as usize)
    ));
    let create_and_run = || {
        // The validation layer has its own needs for a stack.
        let gpu = support::unvalidated_gpu();
        let buffer = gpu.buffer(&[200u32, 0]);
        let pipeline = gpu.compute(shader.clone(), &[gpu.set(&[Binding::storage(buffer)])]);
        gpu.run(|commands| {
            commands.bind(&pipeline);
            commands.dispatch([1; 3]);
        });
        gpu.read::<u32>(buffer)
    };
    // The second is just large enough for the driver to stay on it.
    for bytes in [256 << 10, 6400 << 10] {
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(bytes).spawn_scoped(scope, create_and_run);
            assert_eq!(thread.unwrap().join().unwrap(), [200, 200]);
        });
    }
}
