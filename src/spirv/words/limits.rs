//! The limits past which a module is refused. They bound the time, memory and stack that a shader can
//! cost, and lie far above what real shaders need.

/// The greatest bound on ids, which is SPIR-V's own limit.
pub const IDS: u32 = 0x3f_ffff;

/// The greatest number of blocks in one function.
pub const BLOCKS: usize = 1 << 15;

/// The greatest depth of branches, loops and calls inside one another.
pub const NESTING: usize = 256;

/// The greatest depth of types inside one another.
pub const TYPE_DEPTH: u32 = 256;

/// The greatest number of parts of one value, or of one variable outside buffers. Its parts are its scalars and the
/// composites around them.
pub const PARTS: u32 = 1 << 20;

/// The greatest number of scalars in all workgroup, private and function variables, after inlining.
pub const VARIABLE_SCALARS: usize = 1 << 22;

/// The greatest number of locations of a stage's inputs, or of its outputs.
pub const LOCATIONS: u32 = 128;

/// The greatest sum of instructions read, scalars handled and instructions emitted, after inlining.
pub const WORK: usize = 1 << 22;
