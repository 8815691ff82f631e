//! The numbers of `SPV_HUAWEI_cluster_culling_shader`, which the `spirv` crate does not have.

/// The only word of an `OpDispatchClusterHUAWEI`: its length and its opcode.
pub const DISPATCH: u32 = (1 << 16) | 6282;

// The extension's built-ins.
pub const INDEX_COUNT: u32 = 6274;
pub const CLUSTER_ID: u32 = 6281;
pub const SHADING_RATE: u32 = 6283;
