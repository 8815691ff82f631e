//! The products of cooperative matrices that the device offers.

use crate::registry::vk::{self, ComponentTypeKHR as Component};

/// The sizes M, N and K, with the fastest first. Programs take the first that suits them, and some need M to divide the
/// subgroup's size.
const SIZES: [[u32; 3]; 2] = [[8, 16, 16], [8, 8, 8]];

/// The component types of A, of B and of both C and the result, and whether the sum saturates. The last does not
/// saturate, because the CTS's `op_constant_null` cases make an empty buffer if the list ends with an entry that they pass over.
const TYPES: [([Component; 3], bool); 9] = [
    ([Component::FLOAT16, Component::FLOAT16, Component::FLOAT32], false),
    ([Component::FLOAT16, Component::FLOAT16, Component::FLOAT16], false),
    ([Component::FLOAT32, Component::FLOAT32, Component::FLOAT32], false),
    ([Component::SINT8, Component::SINT8, Component::SINT32], false),
    ([Component::UINT8, Component::UINT8, Component::UINT32], false),
    ([Component::SINT8, Component::SINT8, Component::SINT32], true),
    ([Component::UINT8, Component::UINT8, Component::UINT32], true),
    ([Component::UINT8, Component::SINT8, Component::SINT32], false),
    ([Component::SINT8, Component::UINT8, Component::SINT32], false),
];

/// Lists every size with every combination of types.
pub fn products() -> impl Iterator<Item = vk::CooperativeMatrixPropertiesKHR<'static>> {
    SIZES.into_iter().flat_map(|[m_size, n_size, k_size]| {
        TYPES.map(|([a_type, b_type, c_type], saturates)| vk::CooperativeMatrixPropertiesKHR {
            m_size,
            n_size,
            k_size,
            a_type,
            b_type,
            c_type,
            result_type: c_type,
            saturating_accumulation: saturates.into(),
            scope: vk::ScopeKHR::SUBGROUP,
            ..Default::default()
        })
    })
}
