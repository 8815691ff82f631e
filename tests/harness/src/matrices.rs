//! Shaders with cooperative matrices. They are written in assembly, since Debian 12's `glslangValidator` lacks the extension.

use std::fmt::Write;

use ash::vk::{self, ComponentTypeKHR as Component};

use crate::extensions::COOPERATIVE_MATRIX;
use crate::{Gpu, Options, Shader, vulkan};

const OPCODES: [(&str, usize); 7] = [
    ("OpTypeUntypedPointerKHR", 4417),
    ("OpUntypedAccessChainKHR", 4419),
    ("OpTypeCooperativeMatrixKHR", 4456),
    ("OpCooperativeMatrixLoadKHR", 4457),
    ("OpCooperativeMatrixStoreKHR", 4458),
    ("OpCooperativeMatrixMulAddKHR", 4459),
    ("OpCooperativeMatrixLengthKHR", 4460),
];

/// Gives the options that [`gpu`] needs at the least.
pub fn options() -> Options<'static> {
    let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
    Options {
        version: vk::API_VERSION_1_3,
        extensions: &[COOPERATIVE_MATRIX],
        features,
        ..Options::default()
    }
}

/// Makes a device that also has the features of the core versions that the shaders of this module need.
pub fn gpu(options: Options) -> Gpu {
    let mut one = vk::PhysicalDeviceVulkan11Features::default().storage_buffer16_bit_access(true);
    let mut two = vk::PhysicalDeviceVulkan12Features::default()
        .shader_float16(true)
        .shader_int8(true)
        .storage_buffer8_bit_access(true)
        .vulkan_memory_model(true);
    Gpu::new(Options { more_features: vec![&mut one, &mut two], ..options })
}

/// Lists the products that a device offers.
pub fn products(gpu: &Gpu) -> Vec<vk::CooperativeMatrixPropertiesKHR<'_>> {
    let functions = ash::khr::cooperative_matrix::Instance::new(&gpu.entry, &gpu.instance);
    let (list, mut count) = (functions.fp().get_physical_device_cooperative_matrix_properties_khr, 0);
    vulkan!(list(gpu.physical, &mut count, std::ptr::null_mut())).result().unwrap();
    let mut products = vec![vk::CooperativeMatrixPropertiesKHR::default(); count as usize];
    vulkan!(list(gpu.physical, &mut count, products.as_mut_ptr())).result().unwrap();
    products
}

/// Gives the name that [`assemble`] has for a component type, and its size in bytes.
pub fn describe(component: Component) -> (&'static str, usize) {
    match component {
        Component::FLOAT16 => ("%f16", 2),
        Component::FLOAT32 => ("%f32", 4),
        Component::UINT8 => ("%u8", 1),
        Component::SINT8 => ("%s8", 1),
        Component::UINT32 => ("%u32", 4),
        Component::SINT32 => ("%s32", 4),
        _ => panic!("{component:?} has no name"),
    }
}

/// Assembles a compute shader of so many invocations, which has these names besides the types of [`describe`]:
///
/// - `%0u` to `%128u` are constants.
/// - `%a`, `%b` and `%c` are storage buffers, each an array of its `components`. `%to_a` and so on point to one element.
/// - `%m`, `%n` and `%k` are the push constants.
/// - `%x` and `%y` are the workgroup's place, `%subgroup` is the subgroup's in that, and `%subgroups` is their number.
/// - `%shared` is a workgroup variable, which the declarations must have if the body names it.
pub fn assemble(invocations: u32, components: [Component; 3], declarations: &str, body: &str) -> Shader {
    let (mut decorations, mut globals) = (String::new(), String::new());
    (0..=128).for_each(|number| _ = writeln!(globals, "%{number}u = OpConstant %u32 {number}"));
    for (binding, (name, component)) in ["a", "b", "c"].into_iter().zip(components).enumerate() {
        let (element, bytes) = describe(component);
        decorations += &format!(
            "OpDecorate %array_{name} ArrayStride {bytes}
            OpDecorate %block_{name} Block
            OpMemberDecorate %block_{name} 0 Offset 0
            OpDecorate %{name} DescriptorSet 0
            OpDecorate %{name} Binding {binding}
            OpMemberDecorate %sizes {binding} Offset {}\n",
            4 * binding
        );
        globals += &format!(
            "%array_{name} = OpTypeRuntimeArray {element}
            %block_{name} = OpTypeStruct %array_{name}
            %to_block_{name} = OpTypePointer StorageBuffer %block_{name}
            %to_{name} = OpTypePointer StorageBuffer {element}
            %{name} = OpVariable %to_block_{name} StorageBuffer\n"
        );
    }
    let (variables, body): (Vec<_>, Vec<_>) = body.lines().partition(|line| line.contains("OpVariable"));
    let (variables, body) = (variables.join("\n"), body.join("\n"));
    let untyped = if body.contains("OpUntyped") {
        "OpCapability !4473 OpExtension \"SPV_KHR_untyped_pointers\""
    } else {
        ""
    };
    let shared = if body.contains("%shared") { "%shared" } else { "" };
    let source = format!(
        "OpCapability Shader OpCapability Float16 OpCapability Int8 OpCapability GroupNonUniform
        OpCapability StorageBuffer16BitAccess OpCapability StorageBuffer8BitAccess
        OpCapability VulkanMemoryModel OpCapability !6022 {untyped}
        OpExtension \"SPV_KHR_cooperative_matrix\"
        OpMemoryModel Logical Vulkan
        OpEntryPoint GLCompute %main \"main\" %a %b %c %pushed %workgroup_id %subgroup_id %subgroup_count {shared}
        OpExecutionMode %main LocalSize {invocations} 1 1
        OpDecorate %workgroup_id BuiltIn WorkgroupId
        OpDecorate %subgroup_id BuiltIn SubgroupId
        OpDecorate %subgroup_count BuiltIn NumSubgroups
        OpDecorate %sizes Block
        {decorations}
        %void = OpTypeVoid  %function = OpTypeFunction %void  %bool = OpTypeBool
        %f16 = OpTypeFloat 16  %u8 = OpTypeInt 8 0  %s8 = OpTypeInt 8 1
        %f32 = OpTypeFloat 32  %u32 = OpTypeInt 32 0  %s32 = OpTypeInt 32 1
        %triple = OpTypeVector %u32 3
        %to_triple = OpTypePointer Input %triple
        %to_input = OpTypePointer Input %u32
        %workgroup_id = OpVariable %to_triple Input
        %subgroup_id = OpVariable %to_input Input
        %subgroup_count = OpVariable %to_input Input
        %sizes = OpTypeStruct %u32 %u32 %u32
        %to_sizes = OpTypePointer PushConstant %sizes
        %pushed = OpVariable %to_sizes PushConstant
        {globals}
        {declarations}
        %main = OpFunction %void None %function
        %entry = OpLabel
        {variables}
        %all_sizes = OpLoad %sizes %pushed
        %m = OpCompositeExtract %u32 %all_sizes 0
        %n = OpCompositeExtract %u32 %all_sizes 1
        %k = OpCompositeExtract %u32 %all_sizes 2
        %workgroup = OpLoad %triple %workgroup_id
        %x = OpCompositeExtract %u32 %workgroup 0
        %y = OpCompositeExtract %u32 %workgroup 1
        %subgroup = OpLoad %u32 %subgroup_id
        %subgroups = OpLoad %u32 %subgroup_count
        {body}
        OpReturn
        OpFunctionEnd"
    );
    Shader::newer_assembly(vk::ShaderStageFlags::COMPUTE, "vulkan1.3", &OPCODES, &source)
}

/// A shader that adds the product of the `%m` by `%k` matrix `%a` and the `%k` by `%n` matrix `%b` to `%c`.
///
/// Each subgroup takes some tiles of the result. Those of a workgroup lie below each other, and so do the workgroups along x.
pub struct TiledProduct<'a> {
    pub product: vk::CooperativeMatrixPropertiesKHR<'a>,
    /// Whether the columns of each of the three matrices are consecutive, and not its rows.
    pub column_major: [bool; 3],
    /// The rows and the columns of tiles that one subgroup takes.
    pub tiles: [u32; 2],
    pub invocations: u32,
}

impl TiledProduct<'_> {
    pub fn shader(&self) -> Shader {
        let vk::CooperativeMatrixPropertiesKHR { m_size, n_size, k_size, a_type, b_type, c_type, .. } =
            self.product;
        let ([a, b, c], [rows, columns]) = ([a_type, b_type, c_type].map(|ty| describe(ty).0), self.tiles);
        let declarations = format!(
            "OpTypeCooperativeMatrixKHR %tile_a {a} %3u %{m_size}u %{k_size}u %0u
            OpTypeCooperativeMatrixKHR %tile_b {b} %3u %{k_size}u %{n_size}u %1u
            OpTypeCooperativeMatrixKHR %tile_c {c} %3u %{m_size}u %{n_size}u %2u
            %column_of_a = OpTypeArray %tile_a %{rows}u
            %row_of_c = OpTypeArray %tile_c %{columns}u
            %rows_of_c = OpTypeArray %row_of_c %{rows}u
            %to_column_of_a = OpTypePointer Function %column_of_a
            %to_rows_of_c = OpTypePointer Function %rows_of_c
            %to_tile_a = OpTypePointer Function %tile_a
            %to_tile_c = OpTypePointer Function %tile_c"
        );
        let is_signed = |component| u32::from(matches!(component, Component::SINT8 | Component::SINT32));
        let flags = is_signed(a_type) + 2 * is_signed(b_type) + 12 * is_signed(c_type);
        let flags = flags + 16 * self.product.saturating_accumulation;

        // These are loops over the subgroup's tiles, which also give where each starts.
        let each = |name: &str, count: u32, size: u32, first: &str, body: &str| {
            let start = format!(
                "{name}_skipped = OpIMul %u32 {name} %{size}u\n{name}_start = OpIAdd %u32 {name}_skipped {first}"
            );
            counted_loop(name, &format!("%{count}u"), 1, &format!("{start}\n{body}"))
        };
        let each_row = |name, body: String| each(name, rows, m_size, "%top", &body);
        let each_column = |name, body: String| each(name, columns, n_size, "%left", &body);
        let (layout, stride) = self.layout(2);
        let load_c = format!(
            "{}
            %first_sum = OpAccessChain %to_tile_c %sums %row1 %column1
            OpStore %first_sum %addend",
            self.load(2, "%addend", ["%row1_start", "%column1_start"])
        );
        let load_a = format!(
            "{}
            %to_keep = OpAccessChain %to_tile_a %factors %row2
            OpStore %to_keep %loaded",
            self.load(0, "%loaded", ["%row2_start", "%depth"])
        );
        let multiply = format!(
            "%to_kept = OpAccessChain %to_tile_a %factors %row3
            %kept = OpLoad %tile_a %to_kept
            %to_sum = OpAccessChain %to_tile_c %sums %row3 %column3
            %sum = OpLoad %tile_c %to_sum
            OpCooperativeMatrixMulAddKHR %tile_c %next_sum %kept %right %sum {flags}
            OpStore %to_sum %next_sum"
        );
        let multiply = self.load(1, "%right", ["%depth", "%column3_start"]) + &each_row("%row3", multiply);
        let store_c = format!(
            "{}
            %last_sum = OpAccessChain %to_tile_c %sums %row4 %column4
            %result = OpLoad %tile_c %last_sum
            OpCooperativeMatrixStoreKHR %result_at %result {layout} {stride}",
            self.locate(2, "%result", ["%row4_start", "%column4_start"])
        );
        let body = format!(
            "%factors = OpVariable %to_column_of_a Function
            %sums = OpVariable %to_rows_of_c Function
            %earlier = OpIMul %u32 %x %subgroups
            %band = OpIAdd %u32 %earlier %subgroup
            %top = OpIMul %u32 %band %{}u
            %left = OpIMul %u32 %y %{}u
            {}{}{}",
            rows * m_size,
            columns * n_size,
            each_row("%row1", each_column("%column1", load_c)),
            counted_loop(
                "%depth",
                "%k",
                k_size,
                &(each_row("%row2", load_a) + &each_column("%column3", multiply))
            ),
            each_row("%row4", each_column("%column4", store_c)),
        );
        assemble(self.invocations, [a_type, b_type, c_type], &declarations, &body)
    }

    /// Gives the operands for the layout and the stride of one of the three matrices.
    fn layout(&self, matrix: usize) -> (&'static str, &'static str) {
        let [rows, columns] = [["%m", "%k"], ["%k", "%n"], ["%m", "%n"]][matrix];
        if self.column_major[matrix] { ("%1u", rows) } else { ("%0u", columns) }
    }

    /// Writes the pointer `{tile}_at`, to a row and a column of one of the three matrices.
    fn locate(&self, matrix: usize, tile: &str, [row, column]: [&str; 2]) -> String {
        let (name, (_, stride)) = (["a", "b", "c"][matrix], self.layout(matrix));
        let [line, place] = if self.column_major[matrix] { [column, row] } else { [row, column] };
        format!(
            "{tile}_line = OpIMul %u32 {line} {stride}
            {tile}_index = OpIAdd %u32 {tile}_line {place}
            {tile}_at = OpAccessChain %to_{name} %{name} %0u {tile}_index\n"
        )
    }

    /// Writes the load of the tile that starts at a row and a column of one of the three matrices.
    fn load(&self, matrix: usize, tile: &str, start: [&str; 2]) -> String {
        let (name, (layout, stride)) = (["a", "b", "c"][matrix], self.layout(matrix));
        let pointer = self.locate(matrix, tile, start);
        format!("{pointer}OpCooperativeMatrixLoadKHR %tile_{name} {tile} {tile}_at {layout} {stride}\n")
    }
}

/// Writes a loop whose counter goes from zero up to an end.
pub fn counted_loop(counter: &str, end: &str, step: u32, body: &str) -> String {
    format!(
        "OpBranch {counter}_before
        {counter}_before = OpLabel
        OpBranch {counter}_head
        {counter}_head = OpLabel
        {counter} = OpPhi %u32 %0u {counter}_before {counter}_next {counter}_continue
        {counter}_goes_on = OpULessThan %bool {counter} {end}
        OpLoopMerge {counter}_end {counter}_continue None
        OpBranchConditional {counter}_goes_on {counter}_body {counter}_end
        {counter}_body = OpLabel
        {body}
        OpBranch {counter}_continue
        {counter}_continue = OpLabel
        {counter}_next = OpIAdd %u32 {counter} %{step}u
        OpBranch {counter}_head
        {counter}_end = OpLabel\n"
    )
}
