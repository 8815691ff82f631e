//! Loads, stores and atomics whose lanes have addresses of their own, in the arrangements that have fast paths.

use harness::extensions::ATOMIC_FLOAT_2;
use harness::{Binding, Options};

use crate::shader_features::{glsl, gpu, options, run};
use crate::support::{assert_same, in_child, on_every_instruction_set};

const GROUPS: u32 = 5;
const INVOCATIONS: u32 = 64 * GROUPS;

/// Indices below 1,000, in GLSL and in Rust. `g` is the global index and `l` the local one.
type Arrangement = (&'static str, fn(u32, u32) -> u32);
const ARRANGEMENTS: [Arrangement; 9] = [
    ("g", |g, _| g),
    ("3 * g + 1", |g, _| 3 * g + 1),
    ("min(g, 300u)", |g, _| g.min(300)),
    ("g % 37", |g, _| g % 37),
    ("g / 4 * 12", |g, _| g / 4 * 12),
    ("g ^ 5", |g, _| g ^ 5),
    ("999 - g", |g, _| 999 - g),
    ("(l & 3) * 17 + (l >> 3) * 68", |_, l| (l & 3) * 17 + (l >> 3) * 68),
    ("g * g % 1000", |g, _| g * g % 1000),
];

fn words() -> Vec<u32> {
    let mut random = fastrand::Rng::with_seed(1);
    std::iter::repeat_with(|| random.u32(..)).take(4096 + INVOCATIONS as usize).collect()
}

/// Runs `body` for two invocations in three, and then for all.
fn run_masked_and_whole(declarations: &str, body: &str, mut check: impl FnMut(&[u32], &[u32])) {
    let gpu = gpu(options());
    for period in [3, u32::MAX] {
        let shader = glsl(&format!(
            "layout(local_size_x = 64) in;
            layout(binding = 0) buffer Words {{ uint words[4096]; uint results[]; }};
            layout(binding = 0) buffer Shorts {{ uint16_t shorts[]; }};
            layout(binding = 0) buffer Bytes {{ u8vec4 bytes[]; }};
            layout(binding = 0) buffer Pairs {{ u16vec4 pairs[]; }};
            layout(binding = 0) buffer Fours {{ uvec4 fours[]; }};
            {declarations}
            void main() {{
                uint g = gl_GlobalInvocationID.x, l = gl_LocalInvocationID.x;
                if (g % {period}u != {period}u - 1) {{ {body} }}
            }}"
        ));
        let running = Vec::from_iter((0..INVOCATIONS).filter(|g| g % period != period - 1));
        check(&run(&gpu, shader, &words(), GROUPS), &running);
    }
}

#[test]
fn loads_of_every_width_find_their_elements() {
    on_every_instruction_set(|| {
        for (index, of) in ARRANGEMENTS {
            let body = format!(
                "uint i = {index};
                results[g] = words[i] + 3 * words[i + 2] + 5 * shorts[i] + 7 * shorts[i + 1] + 11 * bytes[i].z + 13 * pairs[i].w
                    + 17 * fours[i].x + 19 * fours[i].w;"
            );
            run_masked_and_whole("", &body, |found, running| {
                let mut expected = words();
                for &g in running {
                    let (i, all) = (of(g, g % 64) as usize, &expected);
                    let short = |index: usize| all[index / 2] >> (index % 2 * 16) & 0xffff;
                    let terms = [
                        all[i],
                        all[i + 2],
                        short(i),
                        short(i + 1),
                        all[i] >> 16 & 0xff,
                        short(4 * i + 3),
                        all[4 * i],
                        all[4 * i + 3],
                    ];
                    let weighted = terms
                        .into_iter()
                        .zip([1, 3, 5, 7, 11, 13, 17, 19])
                        .map(|(term, weight)| term.wrapping_mul(weight));
                    expected[4096 + g as usize] = weighted.fold(0, u32::wrapping_add);
                }
                assert_same(found, &expected, index);
            });
        }
    });
}

#[test]
fn stores_of_every_width_reach_their_elements_and_no_other() {
    on_every_instruction_set(|| {
        let stores = [
            ("shorts[i] = uint16_t(i)", 1),
            ("words[i] = i * 0x10001", 2),
            ("pairs[i] = u16vec4(i)", 4),
            ("fours[i] = uvec4(i * 0x10001)", 8),
        ];
        for ((index, of), (store, width)) in ARRANGEMENTS
            .into_iter()
            .zip(stores.into_iter().cycle())
            .chain(stores.map(|store| (ARRANGEMENTS[2], store)))
        {
            run_masked_and_whole("", &format!("uint i = {index}; {store};"), |found, running| {
                let mut expected = words();
                for i in running.iter().map(|&g| of(g, g % 64) as usize) {
                    bytemuck::cast_slice_mut::<_, u16>(&mut expected)[i * width..][..width].fill(i as u16);
                }
                assert_same(found, &expected, &format!("{store} for {index}"));
            });
        }
    });
}

#[test]
fn a_constant_table_gives_its_entries() {
    on_every_instruction_set(|| {
        for length in [5, 16, 700] {
            let entries = Vec::from_iter((0..length).map(|index| (index * index + 7).to_string())).join(", ");
            let body = format!("results[g] = TABLE[words[g] % {length}];");
            run_masked_and_whole(
                &format!("const uint TABLE[] = uint[]({entries});"),
                &body,
                |found, running| {
                    let mut expected = words();
                    for &g in running {
                        expected[4096 + g as usize] = (expected[g as usize] % length).pow(2) + 7;
                    }
                    assert_same(found, &expected, "entries");
                },
            );
        }
    });
}

/// Each sum is a whole number that a single holds exactly, whatever the order.
fn scatter_floats_again_and_again() {
    const GROUPS: u32 = 2000;
    let gpu = gpu(Options { extensions: &[ATOMIC_FLOAT_2], ..options() });
    let shader = glsl(
        "#extension GL_EXT_shader_atomic_float : require
        layout(local_size_x = 32) in;
        layout(binding = 0) buffer Sums { float total, sums[101]; uint tickets[]; };
        void main() {
            uint id = gl_GlobalInvocationID.x;
            if (id % 5 != 0) atomicAdd(sums[id * id % 101], float(id % 3));
            tickets[uint(atomicAdd(total, 1.0)) % (gl_NumWorkGroups.x * 32)] += 1;
        }",
    );
    let buffer = gpu.buffer(&vec![0_u32; 102 + 32 * GROUPS as usize]);
    let pipeline = gpu.compute(shader, &[gpu.set(&[Binding::storage(buffer)])]);
    for _ in 0..20 {
        gpu.run(|commands| {
            commands.bind(&pipeline);
            commands.dispatch([GROUPS, 1, 1]);
        });
    }
    let mut sums = [0.0; 101];
    (0..32 * GROUPS)
        .filter(|id| id % 5 != 0)
        .for_each(|id| sums[(id * id % 101) as usize] += 20.0 * (id % 3) as f32);
    let found: Vec<u32> = gpu.read(buffer);
    assert_eq!(f32::from_bits(found[0]), (20 * 32 * GROUPS) as f32);
    assert_eq!(found[1..102], sums.map(f32::to_bits));
    assert!(found[102..].iter().all(|&tickets| tickets == 20));
}

#[test]
fn float_sums_lose_no_update_whether_one_worker_or_all_take_them() {
    for (threads, disabled) in [("1", ""), ("3", ""), ("3", "lock-elision")] {
        in_child(
            &[("LAPILLI_THREADS", threads), ("LAPILLI_DISABLE", disabled)],
            scatter_floats_again_and_again,
        );
    }
}
