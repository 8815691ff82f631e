//! The limits past which a module is refused. They bound the time, memory and stack that a shader can
//! cost, and lie far above what real shaders need.

/// The bound on ids, which is SPIR-V's own.
pub const IDS: u32 = 0x3f_ffff;

/// Blocks in one function.
pub const BLOCKS: usize = 1 << 15;

/// Branches, loops and calls inside one another.
pub const NESTING: usize = 256;

/// Types inside one another.
pub const TYPE_DEPTH: u32 = 256;

/// The parts of one value, or of one variable outside buffers: its scalars and the composites around them.
pub const PARTS: u32 = 1 << 20;

/// The scalars of all private and function variables, after inlining, and of all workgroup variables.
pub const VARIABLE_SCALARS: usize = 1 << 22;

/// The locations of a stage's inputs, or of its outputs.
pub const LOCATIONS: u32 = 128;

/// Instructions read, scalars handled and instructions emitted, after inlining.
pub const WORK: usize = 1 << 22;
