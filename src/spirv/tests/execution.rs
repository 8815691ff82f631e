//! Shaders give what the same computation gives in Rust.

use super::{BUFFER_WORDS, LANES, assembly, compute, read, run};
use crate::spirv::{Model, ShaderEntry};

#[track_caller]
fn check(words: &[u32], expected: impl Fn(i32) -> i32) {
    assert_eq!(run(&read(words).unwrap()), (0..LANES as i32).map(expected).collect::<Vec<_>>());
}

pub const CONTROL_FLOW: &str = "
    int f(int i) {
        int sum = 0;
        for (int j = 0; j < i; j++) {
            switch (j % 5) {
                case 0: sum += 1;
                default: sum += 10; break;
                case 1: continue;
                case 2: if (i > 7 && j > 3) return -sum;
                case 3: do { sum += 100; } while (sum < 250);
            }
            if (sum > 500) break;
        }
        return sum;
    }";

#[test]
fn lanes_follow_their_own_breaks_continues_and_returns() {
    check(&compute(CONTROL_FLOW), |i| {
        let mut sum = 0;
        for j in 0..i {
            match j % 5 {
                0 => sum += 11,
                1 => continue,
                2 if i > 7 && j > 3 => return -sum,
                2 | 3 => sum += 100 * ((349 - sum) / 100).max(1),
                _ => sum += 10,
            }
            if sum > 500 {
                break;
            }
        }
        sum
    });
}

pub const SWAPPING_PHIS: &str = "
    OpBranch %loop
    %loop = OpLabel
    %a = OpPhi %int %one %entry %b %loop
    %b = OpPhi %int %five %entry %a %loop
    %count = OpPhi %int %zero %entry %next %loop
    %next = OpIAdd %int %count %one
    %again = OpSLessThan %bool %count %i
    OpLoopMerge %merge %loop None
    OpBranchConditional %again %loop %merge
    %unreachable = OpLabel
    OpBranch %merge
    %merge = OpLabel
    %result = OpIMul %int %a %next";

#[test]
fn phis_swap_in_a_loop_of_one_block() {
    check(&assembly(SWAPPING_PHIS), |i| (i + 1) * if i % 2 == 0 { 1 } else { 5 });
}

#[test]
fn a_switch_compares_all_64_bits() {
    let words = assembly(
        "%wide = OpUConvert %long %i
        OpSelectionMerge %end None
        OpSwitch %wide %end 0x100000002 %case 3 %case
        %case = OpLabel
        OpBranch %end
        %end = OpLabel
        %result = OpPhi %int %zero %entry %one %case",
    );
    check(&words, |i| (i == 3).into());
}

#[test]
fn branches_meet_again_without_a_merge() {
    let body = "
        %small = OpSLessThan %bool %i %five
        OpBranchConditional %small %then %end
        %then = OpLabel
        OpSwitch %i %end 1 %case 3 %case
        %case = OpLabel
        OpBranch %end
        %end = OpLabel
        %result = OpPhi %int %i %entry %zero %then %five %case";
    check(&assembly(body), |i| [0, 5, 0, 5, 0].get(i as usize).copied().unwrap_or(i));
}

pub const MATRICES: &str = "
    layout(binding = 1, std430) buffer Other {
        layout(offset = 64) mat2x3 columns;
        layout(row_major) mat2x3 rows;
        ivec2 rest[];
    };
    int f(int i) {
        mat2x3 whole = rows;
        ivec3 bits = floatBitsToInt(vec3(columns[i & 1][i % 3], rows[i & 1][i % 3], whole[1].x));
        return bits.x + 100 * bits.y + 10000 * bits.z + 1000000 * rest.length() + rest[0x40000000].x;
    }";

#[test]
fn buffers_follow_their_layout() {
    let length = (BUFFER_WORDS as i32 - 30) / 2;
    check(&compute(MATRICES), |i| {
        let (column, row) = (i & 1, i % 3);
        16 + 4 * column + row + 100 * (24 + 2 * row + column) + 10000 * 25 + 1000000 * length
    });
}

pub const VARIABLES: &str = "
    struct Pair { bool odd; int values[3]; };
    shared Pair pairs[16];
    shared int total;
    int offsets[4] = int[](7, 8, 9, 10);
    void fill(out Pair pair, int i) { pair = Pair((i & 1) != 0, int[](i, 2 * i, 3 * i)); }
    int f(int i) {
        fill(pairs[i], i);
        total = 0;
        barrier();
        atomicAdd(total, i);
        atomicCompSwap(total, 120, 1000);
        barrier();
        Pair other = pairs[15 - i];
        return other.values[i % 3] * (other.odd ? -1 : 1) + offsets[i & 3] + total;
    }";

#[test]
fn variables_are_indexed_shared_and_passed() {
    check(&compute(VARIABLES), |i| (15 - i) * (i % 3 + 1) * if i % 2 == 0 { -1 } else { 1 } + 1007 + (i & 3));
}

pub const BITS: &str = "
    int f(int i) {
        int narrow = int(int8_t(i * 40) >> 1) + int(uint16_t(-i) / uint16_t(3));
        int wide = unpack32(int64_t(-i) << 33).y;
        int fields = bitfieldExtract(0x5a5a, i, 3) + bitfieldInsert(0, -1, 0, 2 * i + 2) + bitfieldExtract(-1, 0, 0);
        int packed = int(packUnorm4x8(vec4(i / 255.0, 0, 2, -1)));
        return narrow ^ wide ^ fields ^ packed ^ bitfieldReverse(i) ^ findMSB(i - 8) ^ (findLSB(i) << 8) ^ (-i % 5);
    }";

#[test]
fn integers_keep_their_width() {
    check(&compute(BITS), |i| {
        let narrow = i32::from((i * 40) as i8 >> 1) + i32::from(-i as u16 / 3);
        let fields = (0x5a5a >> i << 29 >> 29) + (u32::MAX >> (30 - 2 * i)) as i32;
        let highest = 31 - if i < 8 { (i - 8).leading_ones() } else { (i - 8).leading_zeros() } as i32;
        let lowest = if i == 0 { -1 } else { i.trailing_zeros() as i32 };
        narrow
            ^ (-2 * i)
            ^ fields
            ^ (i | 0xff_0000)
            ^ i.reverse_bits()
            ^ highest
            ^ (lowest << 8)
            ^ (-i).rem_euclid(5)
    });
}

pub const GEOMETRY: &str = "
    int f(int i) {
        mat3 m = mat3(2, 0, 1, i, 1, 0, 0, 3, 4);
        vec3 same = inverse(m) * (vec3(1, 2, 3) * transpose(m));
        float whole;
        float rest = modf(length(reflect(vec2(3, 4) * i, normalize(vec2(0, i + 1)))) + 0.5, whole);
        return int(round(dot(same, vec3(1, 10, 100)) + 1000 * determinant(m) + whole + 2 * rest));
    }";

#[test]
fn matrices_multiply_and_invert() {
    check(&compute(GEOMETRY), |i| 321 + 1000 * (8 + 3 * i) + 5 * i + 1);
}

#[test]
fn products_are_fused_unless_they_are_precise() {
    let shader = |qualifier| {
        compute(&format!(
            "int f(int i) {{ float x = 4097 + 2 * i; {qualifier} float y = x * x - 16777216.0; return int(y) & 1; }}"
        ))
    };
    check(&shader(""), |_| 1);
    check(&shader("precise"), |_| 0);
}

#[test]
fn specialization_reaches_expressions_and_array_lengths() {
    let words = compute(
        "layout(constant_id = 3) const int SIZE = 1;
        layout(constant_id = 4) const bool NEGATE = true;
        const int LENGTH = 2 * SIZE + 1;
        int f(int i) { int array[LENGTH]; array[LENGTH - 1] = i; return NEGATE ? -i : array[2 * SIZE] + LENGTH; }",
    );
    let specialization = [(3, 5i32.to_le_bytes().to_vec()), (4, vec![0; 4])];
    let program = ShaderEntry::new(&words, "main", Model::Compute, &specialization, false).unwrap();
    assert_eq!(run(&program), (11..11 + LANES as i32).collect::<Vec<_>>());
    check(&words, |i| -i);
}

#[test]
fn exact_bounds_keep_the_part_of_a_vector_that_is_inside() {
    let words = compute(&format!(
        "layout(binding = 1) buffer Other {{ layout(offset = {}) ivec4 last; }};
        int f(int i) {{ ivec4 whole = last; return whole.x + whole.y + whole.z + whole.w; }}",
        4 * BUFFER_WORDS - 16
    ));
    // GLSL cannot misalign a vector, so its offset moves afterwards.
    let aligned = 4 * BUFFER_WORDS as u32 - 16;
    let words: Vec<u32> =
        words.into_iter().map(|word| if word == aligned { word + 8 } else { word }).collect();
    let first = |exact| run(&ShaderEntry::new(&words, "main", Model::Compute, &[], exact).unwrap())[0];
    assert_eq!([first(false), first(true)], [0, 2 * BUFFER_WORDS as i32 - 3]);
}

#[test]
fn atomic_extremes_of_floats_pass_over_a_nan() {
    let source = "#extension GL_EXT_shader_atomic_float : require
        #extension GL_EXT_shader_atomic_float2 : require
        shared float greatest;
        int f(int i) {
            atomicMax(greatest, i % 3 == 0 ? intBitsToFloat(-1) : float(i));
            return int(atomicAdd(greatest, 0.5) * 2);
        }";
    check(&compute(source), |i| 28 + i);
}

#[test]
fn the_older_ballots_and_votes_see_one_subgroup() {
    let source = "#extension GL_ARB_shader_ballot : require
        #extension GL_ARB_shader_group_vote : require
        int f(int i) { return int(ballotARB(i % 8 < 3)) + 10 * readInvocationARB(i, 2) + int(anyInvocationARB(i > 14)); }";
    check(&compute(source), |i| if i < 8 { 27 } else { 108 });
}
