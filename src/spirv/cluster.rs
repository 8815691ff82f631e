//! The numbers of `SPV_HUAWEI_cluster_culling_shader`, which the `spirv` crate does not have.

use spirv::BuiltIn;

use super::environment::{Qualifiers, Slot};

/// The only word of an `OpDispatchClusterHUAWEI`: its length and its opcode.
pub const DISPATCH: u32 = (1 << 16) | 6282;

const INDEX_COUNT: u32 = 6274;
const CLUSTER_ID: u32 = 6281;
const SHADING_RATE: u32 = 6283;

/// The slot of one of the extension's built-ins. Those that describe the draw are components from zero up.
pub fn slot(built_in: u32) -> Option<Slot> {
    match built_in {
        INDEX_COUNT..=CLUSTER_ID => {
            Some(Slot::User { component: built_in - INDEX_COUNT, qualifiers: Qualifiers::default() })
        }
        SHADING_RATE => Some(Slot::BuiltIn { name: BuiltIn::PrimitiveShadingRateKHR, element: 0 }),
        _ => None,
    }
}
