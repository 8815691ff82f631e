//! Cooperative matrices. Debian 12's validation layer does not know them, so these tests run without it.

use ash::vk::{self, ComponentTypeKHR as Component};
use fastrand::Rng;
use half::f16;
use harness::extensions::{COOPERATIVE_MATRIX, UNTYPED_POINTERS};
use harness::matrices::{self, TiledProduct, assemble, counted_loop, describe};
use harness::{Binding, Gpu, Options, Shader};

use crate::support::on_every_instruction_set;

fn gpu() -> Gpu {
    matrices::gpu(matrices::options())
}

/// Runs a shader on three buffers, of which it is given so many bytes, and gives back all of each.
fn run(
    gpu: &Gpu,
    shader: Shader,
    buffers: [(&[u8], usize); 3],
    sizes: [u32; 3],
    groups: [u32; 2],
) -> [Vec<u8>; 3] {
    let made = buffers.map(|(bytes, range)| (gpu.buffer(bytes), range as u64));
    let bindings =
        made.map(|(buffer, range)| Binding::range(vk::DescriptorType::STORAGE_BUFFER, buffer, 0, range));
    let pipeline = gpu.compute(shader, &[gpu.set(&bindings)]);
    gpu.run(|commands| {
        commands.bind(&pipeline);
        commands.push(&pipeline, &sizes);
        commands.dispatch([groups[0], groups[1], 1]);
    });
    made.map(|(buffer, _)| gpu.read(buffer))
}

fn whole(bytes: &[u8]) -> (&[u8], usize) {
    (bytes, bytes.len())
}

/// Gives the bytes of the component that is nearest to a number, or that an integer wraps to.
fn encode(component: Component, number: f64) -> Vec<u8> {
    match component {
        Component::FLOAT16 => f16::from_f32(number as f32).to_le_bytes().into(),
        Component::FLOAT32 => (number as f32).to_le_bytes().into(),
        _ => (number as i64).to_le_bytes()[..describe(component).1].into(),
    }
}

/// The least and the greatest integer of a type, or nothing for a float.
fn limits(component: Component) -> Option<[i64; 2]> {
    match component {
        Component::UINT8 => Some([0, 255]),
        Component::SINT8 => Some([-128, 127]),
        Component::UINT32 => Some([0, u32::MAX.into()]),
        Component::SINT32 => Some([i32::MIN.into(), i32::MAX.into()]),
        _ => None,
    }
}

/// Gives a number that a component holds exactly. Wide integers lie near their limits, so that sums pass them.
fn random(rng: &mut Rng, component: Component) -> f64 {
    match limits(component) {
        Some([least, greatest]) if greatest < 256 => rng.i64(least..=greatest) as f64,
        Some([least, _]) if rng.bool() => (least + rng.i64(0..50_000)) as f64,
        Some([_, greatest]) => (greatest - rng.i64(0..50_000)) as f64,
        None if component == Component::FLOAT16 => f16::from_f32(rng.f32() * 4.0 - 2.0).into(),
        None => (rng.f32() * 4.0 - 2.0).into(),
    }
}

/// Checks a product over 2 by 2 workgroups and three steps, with so many elements of each matrix outside its descriptor's range.
fn check_product(gpu: &Gpu, tiled: &TiledProduct, missing: [usize; 3]) {
    let TiledProduct { product, column_major, tiles, invocations } = *tiled;
    let sizes =
        [2 * invocations / 8 * tiles[0] * product.m_size, 2 * tiles[1] * product.n_size, 3 * product.k_size];
    let ([m, n, k], rng) = (sizes.map(|size| size as usize), &mut Rng::with_seed(14));
    let (shapes, types) = ([[m, k], [k, n], [m, n]], [product.a_type, product.b_type, product.c_type]);
    let numbers = [0, 1, 2].map(|matrix| {
        Vec::from_iter((0..shapes[matrix][0] * shapes[matrix][1]).map(|_| random(rng, types[matrix])))
    });
    let index = |matrix: usize, row, column| match column_major[matrix] {
        true => column * shapes[matrix][0] + row,
        false => row * shapes[matrix][1] + column,
    };
    let in_range = |matrix: usize| &numbers[matrix][..numbers[matrix].len() - missing[matrix]];
    let factor =
        |matrix, row, column| in_range(matrix).get(index(matrix, row, column)).copied().unwrap_or(0.0);

    let mut expected = numbers[2].clone();
    for (row, column) in (0..m * n).map(|element| (element / n, element % n)) {
        let Some(sum) = expected[..in_range(2).len()].get_mut(index(2, row, column)) else { continue };
        for step in 0..k {
            let (a, b) = (factor(0, row, step), factor(1, step, column));
            *sum = match limits(product.c_type) {
                None => (a as f32).mul_add(b as f32, *sum as f32).into(),
                // A sum saturates at the end of each instruction.
                Some([least, greatest])
                    if product.saturating_accumulation != 0
                        && (step + 1).is_multiple_of(product.k_size as usize) =>
                {
                    (*sum + a * b).clamp(least as f64, greatest as f64)
                }
                Some(_) => *sum + a * b,
            };
        }
    }
    let bytes = |matrix: usize, numbers: &[f64]| {
        Vec::from_iter(numbers.iter().flat_map(|&number| encode(types[matrix], number)))
    };
    let given = [0, 1, 2].map(|matrix| bytes(matrix, &numbers[matrix]));
    let buffers =
        [0, 1, 2].map(|matrix| (&given[matrix][..], in_range(matrix).len() * describe(types[matrix]).1));
    let [_, _, found] = run(gpu, tiled.shader(), buffers, sizes, [2, 2]);
    let wrong = found.iter().zip(bytes(2, &expected)).position(|(&found, expected)| found != expected);
    assert_eq!(wrong, None, "{product:?}, {column_major:?}, {invocations} invocations, without {missing:?}");
}

#[test]
fn every_product_on_offer_sums_in_the_order_of_its_index() {
    on_every_instruction_set(|| {
        let gpu = gpu();
        let products = matrices::products(&gpu);
        assert_eq!(products.len(), 18);
        for (number, product) in products.into_iter().enumerate() {
            let column_major = [1, 2, 4].map(|bit| number & bit != 0);
            let (tiles, invocations) = ([[1, 1], [2, 3]][number % 2], [8, 24, 32][number % 3]);
            check_product(&gpu, &TiledProduct { product, column_major, tiles, invocations }, [0; 3]);
        }
    });
}

#[test]
fn elements_outside_a_buffer_read_zero_and_are_not_written() {
    on_every_instruction_set(|| {
        let gpu = gpu();
        for (number, product) in matrices::products(&gpu).into_iter().take(4).enumerate() {
            let tiled =
                TiledProduct { product, column_major: [number % 2 == 1; 3], tiles: [1, 1], invocations: 16 };
            check_product(&gpu, &tiled, [[1, 1, 1], [201, 75, 333]][number / 2]);
        }
    });
}

#[test]
fn a_stride_that_wraps_reaches_nothing_but_the_first_line() {
    on_every_instruction_set(|| {
        let shader = assemble(
            8,
            [Component::FLOAT32; 3],
            "OpTypeCooperativeMatrixKHR %tile %f32 %3u %8u %8u %2u",
            "%from = OpAccessChain %to_a %a %0u %0u
            %dense = OpAccessChain %to_b %b %0u %0u
            %sparse = OpAccessChain %to_c %c %0u %0u
            OpCooperativeMatrixLoadKHR %tile %loaded %from %0u %m
            OpCooperativeMatrixStoreKHR %dense %loaded %0u %8u
            OpCooperativeMatrixStoreKHR %sparse %loaded %0u %m",
        );
        let (gpu, source, filled) = (gpu(), Vec::from_iter(0..=255), [7; 256]);
        for stride in [1 << 30, u32::MAX] {
            let [_, dense, sparse] =
                run(&gpu, shader.clone(), [&source[..], &filled, &filled].map(whole), [stride; 3], [1, 1]);
            assert_eq!(dense, [&source[..32], &[0; 224]].concat());
            assert_eq!(sparse, [&source[..32], &[7; 224]].concat());
        }
    });
}

#[test]
fn the_stride_of_an_untyped_pointer_is_in_bytes() {
    on_every_instruction_set(|| {
        let shader = assemble(
            8,
            [Component::UINT32; 3],
            "OpTypeCooperativeMatrixKHR %tile %u8 %3u %8u %16u %0u
            OpTypeUntypedPointerKHR %untyped 12",
            "OpUntypedAccessChainKHR %untyped %from %block_a %a %0u %4u
            OpUntypedAccessChainKHR %untyped %to %block_b %b %0u %0u
            OpCooperativeMatrixLoadKHR %tile %loaded %from %0u %32u
            OpCooperativeMatrixStoreKHR %to %loaded %1u %8u",
        );
        let gpu = matrices::gpu(Options {
            extensions: &[COOPERATIVE_MATRIX, UNTYPED_POINTERS],
            ..matrices::options()
        });
        let source = Vec::from_iter(0..=255);
        let [_, found, _] = run(&gpu, shader, [&source[..], &[0; 128], &[0; 4]].map(whole), [0; 3], [1, 1]);
        assert_eq!(found, Vec::from_iter((0..128).map(|element| 16 + element % 8 * 32 + element / 8)));
    });
}

#[test]
fn workgroup_memory_of_any_type_holds_a_matrix_as_its_bytes() {
    on_every_instruction_set(|| {
        let (gpu, types) = (gpu(), [Component::UINT8, Component::FLOAT16, Component::FLOAT32]);
        for (number, (component, cell)) in
            types.iter().flat_map(|&one| types.map(|other| (one, other))).enumerate()
        {
            let ((element, bytes), (cell_type, cell_bytes)) = (describe(component), describe(cell));
            let (stride, role) = (8 * bytes / cell_bytes, number % if bytes == 1 { 2 } else { 3 });
            let declarations = format!(
                "OpTypeCooperativeMatrixKHR %tile {element} %3u %8u %8u %{role}u
                %count = OpConstant %u32 {}
                %cells = OpTypeArray {cell_type} %count
                %to_cells = OpTypePointer Workgroup %cells
                %to_cell = OpTypePointer Workgroup {cell_type}
                %shared = OpVariable %to_cells Workgroup",
                8 * stride
            );
            // The matrix goes in by rows. The cells come out as they are, and the matrix by columns.
            let copy = "%in_shared = OpAccessChain %to_cell %shared %index
                %in_b = OpAccessChain %to_b %b %0u %index
                OpCopyMemory %in_b %in_shared";
            let body = format!(
                "%from = OpAccessChain %to_a %a %0u %0u
                %through = OpAccessChain %to_cell %shared %0u
                %to = OpAccessChain %to_c %c %0u %0u
                OpCooperativeMatrixLoadKHR %tile %loaded %from %0u %8u
                OpCooperativeMatrixStoreKHR %through %loaded %0u %{stride}u
                OpControlBarrier %2u %2u %0u
                {}
                OpCooperativeMatrixLoadKHR %tile %transposed %through %1u %{stride}u
                OpCooperativeMatrixStoreKHR %to %transposed %0u %8u",
                counted_loop("%index", "%count", 1, copy)
            );
            let (rng, zeros) = (&mut Rng::with_seed(number as u64), vec![0; 64 * bytes]);
            // No float of these bytes is a NaN.
            let source = Vec::from_iter((0..64 * bytes).map(|_| rng.u8(..) & 0xbf));
            let shader = assemble(8, [component, cell, component], &declarations, &body);
            let [_, cells, transposed] =
                run(&gpu, shader, [&source[..], &zeros, &zeros].map(whole), [0; 3], [1, 1]);
            assert_eq!(cells, source, "{component:?} in {cell:?}");
            let expected =
                (0..64).flat_map(|element| &source[(element % 8 * 8 + element / 8) * bytes..][..bytes]);
            assert_eq!(transposed, Vec::from_iter(expected.copied()), "{component:?} in {cell:?}");
        }
    });
}

#[test]
fn each_subgroup_that_is_active_works_on_its_own_elements() {
    on_every_instruction_set(|| {
        // The subgroups whose bit is set in `%m` compute `float(3 * a + length) - b`, each with a stride of its own.
        let shader = assemble(
            32,
            [Component::SINT32, Component::FLOAT32, Component::FLOAT32],
            "OpTypeCooperativeMatrixKHR %integers %s32 %3u %8u %16u %2u
            OpTypeCooperativeMatrixKHR %floats %f32 %3u %8u %16u %2u
            %three = OpConstant %s32 3
            %share = OpConstant %u32 256",
            "%bit = OpBitFieldUExtract %u32 %m %subgroup %1u
            %is_chosen = OpINotEqual %bool %bit %0u
            OpSelectionMerge %end None
            OpBranchConditional %is_chosen %chosen %end
            %chosen = OpLabel
            %start = OpIMul %u32 %subgroup %share
            %gap = OpIMul %u32 %subgroup %4u
            %stride = OpIAdd %u32 %gap %16u
            %in_a = OpAccessChain %to_a %a %0u %start
            %in_b = OpAccessChain %to_b %b %0u %start
            %in_c = OpAccessChain %to_c %c %0u %start
            OpCooperativeMatrixLoadKHR %integers %first %in_a %0u %stride
            OpCooperativeMatrixLoadKHR %floats %second %in_b %0u %stride
            OpCooperativeMatrixLengthKHR %u32 %length %integers
            %signed_length = OpBitcast %s32 %length
            %lengths = OpCompositeConstruct %integers %signed_length
            %tripled = OpMatrixTimesScalar %integers %first %three
            %sum = OpIAdd %integers %tripled %lengths
            %converted = OpConvertSToF %floats %sum
            %difference = OpFSub %floats %converted %second
            OpCooperativeMatrixStoreKHR %in_c %difference %0u %stride
            OpBranch %end
            %end = OpLabel",
        );
        let gpu = gpu();
        let (a, b) =
            (Vec::from_iter(-500..524_i32), Vec::from_iter((0..1024).map(|index| index as f32 / 4.0)));
        for set in [0b1111, 0b0110, 0b1001] {
            let buffers = [bytemuck::cast_slice(&a), bytemuck::cast_slice(&b), &[0; 4096]].map(whole);
            let [_, _, found] = run(&gpu, shader.clone(), buffers, [set; 3], [1, 1]);
            let expected = (0..1024).flat_map(|index| {
                let (subgroup, element) = (index / 256, index % 256);
                let stride = 16 + 4 * subgroup;
                let is_written = set >> subgroup & 1 != 0 && element / stride < 8 && element % stride < 16;
                f32::to_le_bytes(if is_written { (3 * a[index] + 16) as f32 - b[index] } else { 0.0 })
            });
            assert_eq!(found, Vec::from_iter(expected), "{set:#b}");
        }
    });
}

#[test]
fn matrices_that_are_not_on_offer_are_refused() {
    let gpu = gpu();
    let is_accepted = |ty: &str, operands: &str| {
        let declarations = format!(
            "OpTypeCooperativeMatrixKHR %tile_a {ty} %0u
            OpTypeCooperativeMatrixKHR %tile_b %f32 %3u %8u %8u %1u
            OpTypeCooperativeMatrixKHR %tile_c %f32 %3u %8u %8u %2u
            %left = OpConstantNull %tile_a
            %right = OpConstantNull %tile_b
            %addend = OpConstantNull %tile_c"
        );
        let body = format!("OpCooperativeMatrixMulAddKHR %tile_c %sum {operands}");
        gpu.try_compute(assemble(8, [Component::FLOAT32; 3], &declarations, &body), &[]).is_ok()
    };
    assert!(is_accepted("%f32 %3u %8u %8u", "%left %right %addend"));
    for operands in ["%right %left %addend", "%left %right %right", "%left %right %0u", "%left %right"] {
        assert!(!is_accepted("%f32 %3u %8u %8u", operands), "{operands}");
    }
    // These have the workgroup's scope, sizes that do not fit, or components that do not.
    for ty in [
        "%f32 %2u %8u %8u",
        "%f32 %3u %8u %16u",
        "%f32 %3u %8u %0u",
        "%f32 %3u %12u %8u",
        "%u8 %3u %8u %8u",
        "%bool %3u %8u %8u",
    ] {
        assert!(!is_accepted(ty, "%left %right %addend"), "{ty}");
    }
}
